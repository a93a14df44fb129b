"""Channel codes, a folder per family."""

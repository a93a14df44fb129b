"""Checks for developers that are too slow, or need too special a build, for the test suite."""

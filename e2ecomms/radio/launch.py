"""The script that becomes the worker process. It imports `worker` without `e2ecomms` around it."""

import importlib
import os
import sys

if __name__ == "__main__":
    sys.path.insert(0, os.path.dirname(os.path.abspath(__file__)))
    importlib.import_module(f"worker.{sys.argv[1]}").main()

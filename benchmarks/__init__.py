"""Speed and memory against Sionna 1.2.2. Run `python -m benchmarks --help`.

A family of jobs is a module in `benchmarks/jobs/` with a list `JOBS`.
"""

"""Speed and memory, as `python -m benchmarks`, and statistical tables, as `python -m benchmarks.NAME`."""

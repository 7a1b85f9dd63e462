"""Speed, memory and statistical benchmarks. Run one as `python -m benchmarks.NAME`."""

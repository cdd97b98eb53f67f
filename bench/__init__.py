"""Benchmarks. Each module has a `main`, and judges ratios measured within one run."""

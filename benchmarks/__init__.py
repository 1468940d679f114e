"""Baseline methods and timing. Run `python -m benchmarks --help` from the checkout."""

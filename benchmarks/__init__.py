"""Benchmarks of specgp. Run ``python -m benchmarks --help`` in the checkout."""

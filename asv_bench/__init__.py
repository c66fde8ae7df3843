"""Benchmarks: the asv suite, and comparisons with other solvers in one run."""

"""Experiments built on the solvers: precision studies, and those of the paper."""

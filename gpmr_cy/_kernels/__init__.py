"""Compiled modules, built from `src/`. They trust their callers to have validated input."""

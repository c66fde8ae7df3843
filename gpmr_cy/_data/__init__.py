"""Validated input, held on the host: numbers, matrices and the user's functions."""

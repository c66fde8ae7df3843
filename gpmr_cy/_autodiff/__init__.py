"""Differentiable solves: what JAX and PyTorch share on the host, and the rules of each.

For `K z = d`, a change gives `K dz = dd - dK z`. So every derivative, of any order, is made of
sparse products in the library itself and of solves with `K` or its transpose.
"""

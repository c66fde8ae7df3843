"""Matrices whose rows are spread over MPI ranks, with PETSc as the engine of their solves."""

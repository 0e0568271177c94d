"""Eigensolvers for a symmetric matrix that is distributed over the ranks."""

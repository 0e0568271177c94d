"""Distributed sparse matrices and tall vectors, cut into row blocks, and their kernels."""

"""Sparse matrices and tall vectors, cut into row blocks, and the kernels that work on them."""

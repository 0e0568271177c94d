"""The compiled kernels for which `numpy_kernels` has replacements of the same names."""

from .dense_kernels import add_gram, add_overlaps, combine, subtract_combination
from .sparse_kernels import multiply_vector, scale_values, sum_rows

__all__ = [
    "add_gram",
    "add_overlaps",
    "combine",
    "multiply_vector",
    "scale_values",
    "subtract_combination",
    "sum_rows",
]

"""`generate`: graphs with a known ground truth, made block by block at any size."""

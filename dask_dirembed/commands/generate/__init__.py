"""`generate`: synthetic graphs of any size, with a known ground truth."""

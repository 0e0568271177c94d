"""Adjacency matrices as input. Entry (i, j) is the weight of i → j, and every row is a node."""

"""`features`: a unit vector for every node, for a classifier or a vector index."""

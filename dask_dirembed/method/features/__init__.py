"""Node features: a unit vector for each node, from a bounded number of random-walk steps."""

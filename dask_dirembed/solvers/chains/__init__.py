"""Linear systems of a random walk that ends, solved to a residual that proves the answer."""

"""`recommend`: the edges that a graph is likeliest to lack."""

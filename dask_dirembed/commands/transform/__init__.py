"""`transform`: the Nyström extension of an embedding to new nodes."""

"""`similar`: nearest-neighbour search in a stored embedding."""

"""`similar`: the nearest nodes in a stored embedding."""

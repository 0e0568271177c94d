"""The nearest nodes in a stored embedding."""

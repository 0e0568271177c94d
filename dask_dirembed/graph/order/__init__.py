"""Find the weak components, and an order of the nodes that keeps neighbours close."""

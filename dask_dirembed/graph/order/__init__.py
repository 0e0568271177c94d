"""Finding the components, and an order of the nodes that keeps neighbours close."""

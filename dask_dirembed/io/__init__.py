"""Read the input. The modules directly in this package hold what all readers share."""

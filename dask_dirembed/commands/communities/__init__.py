"""`communities`: spectral clustering, and the net flow between the clusters."""

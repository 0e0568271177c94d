"""`communities`: from the embedding or by WCut, and the net flow between them."""

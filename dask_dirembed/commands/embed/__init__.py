"""`embed`: the spectral embedding of a directed graph, with its density and vector field."""

"""Graph formats that are not tables: GraphML, GEXF, GML, Pajek, NetworkX and igraph."""

"""Turn a table's rows into edges: the choice of columns, filters, walks and GPS tracks."""

"""AnnData, as an object or in an .h5ad file."""

"""Turn an edge list into CSR row blocks on disk: number, order, shuffle and assemble."""

"""Messages between workers, during an SPMD run, and the connections that carry them."""

"""Edge tables in, results out."""

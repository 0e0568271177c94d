"""The interactive page: what each kind of result shows, and the file that holds it."""

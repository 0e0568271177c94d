"""A module for each command that stores a result: its function, its result and its workflow."""

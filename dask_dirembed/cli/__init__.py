"""The `dirembed` command."""

"""Stored results: their columns, and how they are published and opened."""

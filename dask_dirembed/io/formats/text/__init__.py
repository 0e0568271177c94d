"""Delimited text such as CSV: detecting its dialect and layout, and parsing it in parallel."""

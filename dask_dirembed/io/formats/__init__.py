"""Readers for each input format: files, and tables, matrices and graphs in memory."""

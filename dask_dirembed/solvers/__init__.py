"""Eigensolvers for a symmetric matrix that is shared out among a team."""

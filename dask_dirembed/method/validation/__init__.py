"""Validation on held-out pairs or walks: of the field, its arrows, and the model of direction."""

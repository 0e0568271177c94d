"""Graphs whose truth is known, made block by block at any size."""

"""Eigensolvers, linear solvers and an optimiser, for distributed matrices."""

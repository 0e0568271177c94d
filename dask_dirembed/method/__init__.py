"""The formulas of Perrault-Joncas and Meilă's directed embedding. See `docs/method.md`."""

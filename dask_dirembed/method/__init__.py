"""Perrault-Joncas and Meilă's directed embedding, as `docs/method.md` defines it."""

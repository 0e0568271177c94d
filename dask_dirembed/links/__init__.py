"""Missing edges. `learning.py` has the steps in order, and `docs/links.md` the method."""

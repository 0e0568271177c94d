"""`recommend`: link prediction. `training.py` has the steps in order."""

"""`recommend`: link prediction, by logistic regression on degrees and random-walk probabilities.

`link_model.py` has the model, and `training.py` fits and evaluates it on held-out edges.
"""

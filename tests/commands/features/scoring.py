import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeClassifier


def vectors(result):
    """The rows that have a vector, by node, read without the product's own reader."""
    table = pd.read_parquet(result.path).dropna()
    return pd.DataFrame(np.stack(table["vector"]), table["node"])


def accuracy(known, asked, label):
    """The accuracy of a linear classifier, for tables of vectors by node."""
    fitted = RidgeClassifier().fit(known.to_numpy(), label[known.index])
    return fitted.score(asked.to_numpy(), label[asked.index])


def held_out_accuracy(X, label):
    is_known = np.random.default_rng(0).random(len(X)) < 0.5
    return accuracy(X[is_known], X[~is_known], label)

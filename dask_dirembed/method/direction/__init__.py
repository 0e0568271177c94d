"""The model of edge direction: a potential, which ranks the nodes, plus a smooth circulation.

It is a regularised logistic regression for the lean of each linked pair of nodes, which is
(A_ij - A_ji) / (A_ij + A_ji). In the order in which to read them:

- `model` has the formulas of the prediction.
- `loss` has the convex objective, and `loss_kernels` the compiled loops of its gradient.
- `fit` runs the whole fit, and calls the modules below.
- `cross_validation` chooses the penalties by the R² on held-out pairs.
- `hodge` moves the gradient part of the circulation into the potential.
- `verdict` classifies the direction as a ranking, a circulation, both or neither.
- `uncertainty` gives each potential a standard error.
"""

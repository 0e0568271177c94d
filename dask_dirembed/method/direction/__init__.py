"""The model of direction: a potential, which ranks the nodes, and a circulation.

Read `model`, `loss` and then `fit`, which calls on the rest in turn: `folds` hides some pairs,
`trials` scores a choice of penalties on those, `search` chooses among the trials, `hodge` parts the
ranking from the circulation, and `verdict` names what was found. `uncertainty` gives each potential
its error, and `artefacts` looks for a direction that only mirrors how the graph was made.
"""

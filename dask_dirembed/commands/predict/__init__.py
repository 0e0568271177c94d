"""`predict`: the expected asymmetry of given pairs, from a fitted model of direction."""

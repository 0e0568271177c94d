"""Hold out some of the evidence, and see how well the rest predicts it."""

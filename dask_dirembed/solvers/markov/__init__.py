"""The linear systems of an absorbing Markov chain, solved to a proved error bound."""

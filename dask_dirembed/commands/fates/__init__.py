"""`fates`: absorption probabilities, hitting times and visits of an absorbing Markov chain."""

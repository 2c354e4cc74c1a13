"""The maths of hidden Markov models, with nothing of speech in it."""

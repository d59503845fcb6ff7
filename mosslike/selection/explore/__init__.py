"""Ways to find the models of most weight, which owe nothing to a Markov chain."""

"""What a search is over: a space of models, its limits, and the weight of each model."""

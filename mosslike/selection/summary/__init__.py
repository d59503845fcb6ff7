"""Turn a run into rankings, inclusion probabilities and averages."""

"""The choice among models: score them, explore and sample them, and sum up the run."""

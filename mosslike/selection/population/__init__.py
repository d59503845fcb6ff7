"""Population totals, and intervals that allow for the choice of model."""

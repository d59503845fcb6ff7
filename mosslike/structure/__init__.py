"""Terms, graphs and triangulations, and the notation for models."""

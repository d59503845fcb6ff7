"""A model: its terms as bit masks, its graph, its notation and formulas, and its columns."""

"""The design matrix X as an operator, dense or on a junction tree, and its integer algebra."""

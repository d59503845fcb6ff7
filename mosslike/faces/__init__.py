"""Find the facial set: the cells on which the extended MLE is positive."""

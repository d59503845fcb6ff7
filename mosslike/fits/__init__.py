"""The extended maximum likelihood estimate, and what can be said from it."""

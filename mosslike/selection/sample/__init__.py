"""Markov chains on models: their updates, one adaptation, and the diagnostics of their draws."""

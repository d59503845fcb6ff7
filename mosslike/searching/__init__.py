"""Model spaces and moves, MCMC, MOSS and enumeration, and the running and saving of a search."""

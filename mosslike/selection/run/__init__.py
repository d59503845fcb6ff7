"""A run: its state, its plans for exploring, sampling and checking, and its storage."""

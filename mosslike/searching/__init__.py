"""A run: its settings, state, schedule, storage and folder."""

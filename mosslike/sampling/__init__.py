"""Model spaces, moves and samplers, and the diagnostics of their draws."""

"""Data in: from a file or a frame to a ``Table``."""

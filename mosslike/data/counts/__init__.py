"""Counted cells: sparse counts, their levels, and look-up by level."""

"""Updates of a chain, one to a file. Each leaves the target invariant."""

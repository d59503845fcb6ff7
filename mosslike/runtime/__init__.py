"""The machine: cache folders, memory, memos, workers, signals and array types."""

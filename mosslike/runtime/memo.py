"""A cache that stays within a memory budget."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

DEFAULT_BUDGET = 256 << 20
Value = TypeVar("Value")


class Memo(Generic[Value]):
    """Remembers recently used values, up to ``budget`` bytes.

    Entries live in two generations. When the young one has used half the budget, the old one is
    forgotten and the young one takes its place; using an old entry makes it young again.
    """

    def __init__(self, budget: int = DEFAULT_BUDGET) -> None:
        self.budget = budget
        self.hits = self.misses = self._used = 0
        self._young: dict[Hashable, tuple[Value, int]] = {}
        self._old: dict[Hashable, tuple[Value, int]] = {}

    def get(self, key: Hashable) -> Value | None:
        """The value remembered for a key, or ``None``."""
        entry = self._young.get(key)
        if entry is None:
            entry = self._old.pop(key, None)
            if entry is None:
                self.misses += 1
                return None
            self.put(key, *entry)
        self.hits += 1
        return entry[0]

    def put(self, key: Hashable, value: Value, size: int) -> None:
        """Remember a value that takes about ``size`` bytes, key included."""
        if 2 * size > self.budget:
            return
        if 2 * (self._used + size) > self.budget:
            self._old, self._young, self._used = self._young, {}, 0
        self._young[key] = value, size
        self._used += size

    def __len__(self) -> int:
        return len(self._young) + len(self._old)

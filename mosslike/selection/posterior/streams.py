"""Random streams that depend on nothing but what they are for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from random import Random
from typing import TypeVar

START, SAMPLE, ANNEAL, MOSS, RESAMPLE, SCAN, REBUILD, TRIALS, TUNE, SURVEY, COMPARE = range(11)
Item = TypeVar("Item")


def stream(seed: int, criterion: str, purpose: int, index: int, segment: int = 0) -> Random:
    """An independent stream, which is the same in every process."""
    return Random(f"{seed}/{criterion}/{purpose}/{index}/{segment}")


def pick(items: Sequence[Item], random: Random) -> Item:
    """A random item. Only ``random()`` is promised to be the same in every version of Python."""
    return items[int(random.random() * len(items))]


def shuffled(items: Iterable[Item], random: Random) -> list[Item]:
    """Some items in a random order."""
    return sorted(items, key=lambda _: random.random())


def seed_from(random: Random) -> int:
    """A seed for a kernel's own stream."""
    return int(random.random() * 2**53)

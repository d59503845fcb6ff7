"""Sets of variables as rows of 64-bit words, and a random stream that lives in one word."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from mosslike.kernels.jit import inline, lean, unsigned
from mosslike.runtime.arrays import Ints

RandomState = NDArray[np.uint64]


def popcount(word: int) -> int:
    """The number of ones in a 64-bit word."""
    return (int(word) % (1 << 64)).bit_count()


def _ctpop(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, values: builder.ctpop(values[0])


def _popcount(word: Any) -> Callable[..., Any]:
    def compiled(word: Any) -> Any:
        return _instruction(word)

    return compiled


_instruction = intrinsic(_ctpop)
overload(popcount)(_popcount)


@inline
def lowest(word: int) -> int:
    """The place of the lowest one in a word that is not zero."""
    return popcount(~word & (word - 1))


@inline
def has(words: Ints, v: int) -> bool:
    """Whether a set holds variable ``v``."""
    return (words[v >> 6] >> (v & 63)) & 1 == 1


@inline
def toggle(words: Ints, v: int) -> None:
    """Put a variable in a set, or take it out."""
    words[v >> 6] ^= np.int64(1) << (v & 63)


@inline
def size_of(words: Ints) -> int:
    """The number of variables in a set."""
    count = 0
    for k in range(len(words)):
        count += popcount(words[k])
    return count


@inline
def is_subset(inner: Ints, outer: Ints) -> bool:
    """Whether one set lies in another."""
    outside = 0
    for k in range(len(inner)):
        outside |= inner[k] & ~outer[k]
    return outside == 0


@lean
def list_members(words: Ints, out: Ints) -> int:
    """Write a set's variables in order, and return how many there are."""
    count = 0
    for k in range(len(words)):
        word = words[k]
        while word:
            out[count] = 64 * k + lowest(word)
            word, count = word & (word - 1), count + 1
    return count


@inline
def mix(value: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014), which also hashes."""
    value = (value ^ (value >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return value ^ (value >> unsigned(31))


@inline
def uniform(state: RandomState) -> float:
    """The next number in [0, 1) of the SplitMix64 stream whose state is ``state[0]``."""
    state[0] += unsigned(0x9E3779B97F4A7C15)
    return np.int64(mix(state[0]) >> unsigned(11)) * 2.0**-53

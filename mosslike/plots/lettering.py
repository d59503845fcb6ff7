"""How a figure writes a table's names: in installed fonts that have their letters, or as codes."""

from __future__ import annotations

import textwrap
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from mosslike.data.counts.lookup import variable_number
from mosslike.data.names import cut, legible, short_names, spoken_names
from mosslike.data.table import Table
from mosslike.errors import MosslikeWarning, listing
from mosslike.runtime.cache import prepare_matplotlib

_LONGEST_LEVEL, _LONGEST_CAPTION = 14, 72
# These have every character, as a box or a blank.
_PLACEHOLDER_FONTS = ("lastresort", "adobeblank", "adobenotdef")
# Indic and South-East Asian scripts, whose letters join and change places.
_SHAPED = (range(0x0900, 0x10A0), range(0x1780, 0x18B0))


class CodedNamesWarning(MosslikeWarning):
    """A figure shows codes in place of names."""


class Lettering:
    """The text for each variable and level, and the ``style`` to write it in.

    ``key`` gives the codes of those variables that no font can write.
    """

    def __init__(self, table: Table, labels: Mapping[str, str] | None = None) -> None:
        prepare_matplotlib()
        from matplotlib import rcParams

        self._levels, short = table.levels, short_names(table.names)
        self._given = {
            table.names[variable_number(table.names, k)]: str(x) for k, x in (labels or {}).items()
        }
        short |= self._given
        levels = (str(level) for axis in self._levels.values() for level in axis)
        texts = [*short, *self._given.values(), *table.labels.values(), *levels]
        letters = set(legible(" ".join(" ".join(texts).split())))
        usual = tuple(rcParams["font.family"])
        further, self._lacking = _fonts_for(frozenset(letters | {"…"}), _files_of(usual))
        self.style: dict[str, Any] = {
            "family": [*usual, *further], "parse_math": False, "usetex": False,
        }  # fmt: skip
        self.heading_weight = "normal" if further else "bold"  # few such fonts have a bold face
        codes = dict(zip(short, self._coded("V", list(short.values())), strict=True))
        self.names, self._labels = codes, table.labels
        self._spoken = spoken_names(table)
        self.key = {name: code for name, code in codes.items() if code != short[name]}

    def caption(self, name: str, width: int) -> str:
        """A variable's name, with any description that can be written, in lines of a width."""
        label = self._labels[name]
        text = cut(f"{self.key.get(name, name)}: {label}", _LONGEST_CAPTION)
        usable = label != name and name not in self._given and self._lacking.isdisjoint(text)
        return textwrap.fill(text if usable else self.names[name], width)

    def label(self, name: str) -> str:
        """A variable as sentences name it, if that can be written and no label was given."""
        text = self._spoken[name].strip("“”")
        usable = name not in self._given and name not in self.key and self._lacking.isdisjoint(text)
        return text if usable else self.names[name]

    def levels(self, name: str) -> list[str]:
        """The text for each of a variable's levels."""
        return self._coded("L", [cut(str(level), _LONGEST_LEVEL) for level in self._levels[name]])

    def level_key(self, name: str) -> dict[str, str]:
        """The codes of those of a variable's levels that no font can write."""
        pairs = zip(map(str, self._levels[name]), self.levels(name), strict=True)
        return {level: text for level, text in pairs if text != cut(level, _LONGEST_LEVEL)}

    def warn(self, names: Sequence[str], levels: bool = False) -> None:
        """Give the key to any codes among some variables, and perhaps their levels."""
        key = [f"{self.key[name]} = {cut(name)}" for name in names if name in self.key]
        for name in names if levels else ():
            key += [
                f"{code} of {self.names[name]} = {cut(level)}"
                for level, code in self.level_key(name).items()
            ]
        if key:
            warnings.warn(
                f"figures show codes for names that matplotlib cannot write with the fonts "
                f"installed: {listing(key, 30)}",
                CodedNamesWarning,
                stacklevel=3,
            )

    def _coded(self, prefix: str, texts: list[str]) -> list[str]:
        while not {f"{prefix}{k + 1}" for k in range(len(texts))}.isdisjoint(texts):
            prefix += prefix[0]
        return [
            text if self._lacking.isdisjoint(text) else f"{prefix}{k + 1}"
            for k, text in enumerate(texts)
        ]


def _files_of(families: Sequence[str]) -> tuple[str, ...]:
    from matplotlib.font_manager import FontProperties, findfont

    return tuple(findfont(FontProperties(family=[family])) for family in families)


@lru_cache(maxsize=16)
def _fonts_for(letters: frozenset[str], usual: tuple[str, ...]) -> tuple[list[str], set[str]]:
    """Few further families that have what the usual fonts lack, and the letters that none has."""
    from matplotlib import ft2font

    can_shape = hasattr(ft2font, "__libraqm_version__")  # from matplotlib 3.11 on
    garbled = set() if can_shape else set(filter(_needs_shaping, letters))
    lacking = set(letters - garbled).difference(*(_held(path, letters) for path in usual))
    held = {family: _held(path, letters) for family, path in _installed()} if lacking else {}
    chosen = []
    while held := {family: has & lacking for family, has in held.items() if has & lacking}:
        chosen.append(min(held, key=lambda f: (-len(held[f]), "Sans" not in f, len(f), f)))
        lacking -= held[chosen[-1]]
    return chosen, lacking | garbled


def _needs_shaping(letter: str) -> bool:
    backwards = unicodedata.bidirectional(letter) in ("R", "AL")
    return backwards or any(ord(letter) in block for block in _SHAPED)


def _held(path: str, letters: frozenset[str]) -> set[str]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _installed() -> Iterator[tuple[str, str]]:
    """Each family with the file of its plainest face, also if newer than matplotlib's own list."""
    from matplotlib.font_manager import findSystemFonts, fontManager, weight_dict

    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # a bitmap font, or a damaged one
            fontManager.addfont(path)
    faces: dict[str, list[tuple[bool, int, str]]] = {}
    for font in fontManager.ttflist:
        if not font.name.lower().replace(" ", "").lstrip(".").startswith(_PLACEHOLDER_FONTS):
            weight = weight_dict[font.weight] if isinstance(font.weight, str) else font.weight
            face = (font.style != "normal", abs(weight - 400), font.fname)
            faces.setdefault(font.name, []).append(face)
    return ((family, min(found)[2]) for family, found in faces.items())

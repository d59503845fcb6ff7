"""What the user and the file say about reading a frame, and the columns that options name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mosslike.data.reading.column import tidy
from mosslike.errors import (
    DataError,
    OptionError,
    check_choice,
    check_whole,
    listing,
    option,
    suggestion,
)

MISSING_POLICIES = ("drop", "keep", "level", "error")
BLANK_COUNT_POLICIES = ("error", "zero", "structural", "unobservable")

LevelOrders: TypeAlias = "Mapping[str, Sequence[Any]] | str | Sequence[str]"
Marks: TypeAlias = "Mapping[str, Any] | str | Sequence[Any]"
Where: TypeAlias = "Mapping[str, Any] | str | Sequence[str]"
Bins: TypeAlias = "Mapping[str, int | Sequence[float]] | str | Sequence[str]"


@dataclass(frozen=True)
class Options:
    """What the user said; ``Table.from_frame`` documents each field."""

    count: str | bool | None = None
    columns: str | Sequence[str] | None = None
    drop: str | Sequence[str] = ()
    missing: str | None = None
    na_values: Marks | None = None
    blank_count: str = "error"
    keep_case: bool = False
    decimal: str | None = None
    wide: str | Sequence[str] | bool | None = None
    levels: LevelOrders | None = None
    fill_down: bool | None = None
    totals: str | None = None
    bins: Bins | None = None
    lump: int | None = None
    events: str | None = None
    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None
    exposure: str | None = None
    replicate_weights: str | Sequence[str] | None = None
    replicate_method: str | None = None
    where: Where | None = None
    include: str | Sequence[str] = ()
    split: str | Sequence[str] = ()
    transpose: bool | None = None

    @property
    def design(self) -> dict[str, Any]:
        """The columns that the user named for each part of a survey's design."""
        parts = ("weights", "strata", "clusters", "replicate_weights")
        return {part: name for part in parts if (name := getattr(self, part)) is not None}

    @property
    def included(self) -> list[str]:
        """The lists and patterns of columns that are variables whatever they look like."""
        conditions = [name for name, _ in settings(self.where, "race=4")]
        return [*as_list(self.include), *as_list(self.split), *as_list(self.events), *conditions]

    @property
    def needed(self) -> list[str]:
        """The lists and patterns of columns that have a part for which every value matters."""
        bins = [str(text).partition("=")[0] for text in as_list(self.bins)]
        parts = [self.count, self.exposure, *self.design.values(), bins, self.included]
        return [name for part in parts if not isinstance(part, bool) for name in as_list(part)]

    def __post_init__(self) -> None:
        check_choice("missing", self.missing or "drop", MISSING_POLICIES)
        check_choice("blank_count", self.blank_count, BLANK_COUNT_POLICIES)
        check_choice("decimal", self.decimal or ".", (".", ","))
        check_choice("totals", self.totals or "drop", ("drop", "keep"))
        if self.lump is not None:
            check_whole("lump", self.lump, 1)
        counted = self.wide or self.events or not isinstance(self.count, bool | None)
        if self.exposure and (self.wide or self.events or self.missing == "keep"):
            others = f"a grid, {option('events')} or {option('missing', 'keep')}"
            raise OptionError(f"{option('exposure')} is not supported together with {others}")
        if self.design and counted and not self.exposure:
            part = option(next(iter(self.design)))
            raise OptionError(f"{part} needs a row for each case, and no count")
        if self.replicate_method and not self.replicate_weights:
            raise OptionError(f"{option('replicate_method')} needs {option('replicate_weights')}")
        if self.replicate_weights and (self.strata or self.clusters):
            raise OptionError(
                f"{option('replicate_weights')} already allows for strata and clusters, so do "
                f"without {option('strata')} and {option('clusters')}"
            )
        if self.wide and self.count is not None:
            raise OptionError(
                f"{option('wide')} and {option('count', self.count)} contradict each other: "
                "a grid holds its counts in several columns"
            )


@dataclass(frozen=True)
class Origin:
    """What the source of a frame says about it."""

    first_row: int = 1  # the file's number for the first row; 0 for a caller's frame
    raw: bool = False  # categoricals only hold text compactly, and declare no levels
    usual_decimal: str | None = "."
    na_is_missing: bool = False  # the writer marks missing values with a bare NA, as R does
    overflowed: frozenset[str] = frozenset()  # columns with too many values to have been kept
    heads: Sequence[Sequence[str]] | None = None  # the header's rows, as they were written
    lines: Sequence[int] | None = None  # each row's distance from first_row, if some were skipped
    index: str | None = None  # the column that was a frame's index
    weight: str | None = None  # the column by which the file says that its rows are weighted
    codes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # behind value labels
    labels: Mapping[str, str] = field(default_factory=dict)  # descriptions of the columns
    blanked: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the file's missing codes
    keeps_empty: bool = True  # a declared level stays though no case has it
    missing_level: str = "(missing)"


def as_list(given: Any) -> list[Any]:
    """What an option was given: nothing, one thing, or several."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)


def split_names(wanted: str | Sequence[str] | None, names: Sequence[str]) -> list[str]:
    """The names that a user gave. A string may list several, with commas, ``*`` and ``?``."""
    parts = [part for item in as_list(wanted) for part in _split(str(item), names)]
    return [name for part in parts for name in _fitting(part, names) or [part]]


def _split(text: str, known: Sequence[str]) -> list[str]:
    """Split a list at its commas, but for those within quotes or within a known name."""
    whole = {name.casefold() for name in known if "," in name or '"' in name}
    parts, found = re.findall(r'(?:^|,)(\s*"[^"]*"\s*(?=,|$)|[^,]*)', text), []
    while parts:
        runs = [tidy(",".join(parts[: k + 1])) for k in range(len(parts) if whole else 0)]
        end = max((k for k, run in enumerate(runs, 1) if run.casefold() in whole), default=0)
        found.append(runs[end - 1] if end else tidy(re.sub(r'^\s*"(.*)"\s*$', r"\1", parts[0])))
        parts = parts[end or 1 :]
    return found


def _fitting(given: str, names: Sequence[str]) -> list[str]:
    """The names that fit a name or else a pattern. Case is ignored only if none fits as it is."""
    if given in names:
        return [given]
    alike = [name for name in names if name.casefold() == given.casefold()]
    if alike or not {*given} & {*"*?"}:
        return alike if len(alike) == 1 else []
    wild = re.escape(given).replace(r"\*", ".*").replace(r"\?", ".")
    exact = [name for name in names if re.fullmatch(wild, name)]
    return exact or [name for name in names if re.fullmatch(wild, name, re.IGNORECASE)]


def matching(wanted: str | Sequence[str] | None, names: Sequence[str]) -> list[str]:
    """The columns that the user named. A name that is none of theirs is passed over."""
    return [name for name in split_names(wanted, names) if name in names]


def resolve(wanted: str | Sequence[str] | None, names: Sequence[str]) -> list[str]:
    """The columns that the user named, each of which must be there."""
    found = list(dict.fromkeys(split_names(wanted, names)))
    if absent := [name for name in found if name not in names]:
        raise DataError(
            f"there is no column {absent[0]!r}{suggestion(absent[0], names)}; "
            f"the columns are: {listing(names, 30)}"
        )
    return found


def settings(given: Where | None, example: str) -> list[tuple[str, Any]]:
    """Each name and its values, from a mapping, ``a=x,y`` or a list of such."""
    if isinstance(given, Mapping):
        return [(str(name), values) for name, values in given.items()]
    found = []
    for text in as_list(given):
        name, _, values = str(text).partition("=")
        if not values.strip():
            raise OptionError(
                f"expected a variable and its levels, as in {example!r}, not {text!r}"
            )
        found.append((name.strip(), values))
    return found


def listed_values(values: Any, known: Sequence[Any]) -> list[Any]:
    """The values of a setting: one, a list, or a text that lists some of the ``known``."""
    return _split(values, list(map(str, known))) if isinstance(values, str) else as_list(values)

"""The choices that govern how a frame becomes a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mosslike.errors import OptionError, check_choice, check_whole, option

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

    @property
    def design(self) -> dict[str, Any]:
        """The columns that the user named for each part of a survey's design."""
        parts = ("weights", "strata", "clusters", "replicate_weights")
        return {part: name for part in parts if (name := getattr(self, part)) is not None}

    def __post_init__(self) -> None:
        check_choice("missing", self.missing or "drop", MISSING_POLICIES)
        check_choice("blank_count", self.blank_count, BLANK_COUNT_POLICIES)
        check_choice("decimal", self.decimal or ".", (".", ","))
        check_choice("totals", self.totals or "drop", ("drop", "keep"))
        if self.lump is not None:
            check_whole("lump", self.lump, 1)
        if self.exposure and (self.wide or self.events or self.missing == "keep"):
            raise OptionError(
                f"{option('exposure')} is not supported together with a grid, "
                f"{option('events')} or {option('missing', 'keep')}"
            )
        counted = self.wide or self.events or not isinstance(self.count, bool | None)
        if self.design and counted and not self.exposure:
            raise OptionError(
                f"{option(next(iter(self.design)))} needs a row for each case, and no count"
            )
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

    first_row: int | None = None  # the file's number for the first row; None for a caller's frame
    raw: frozenset[str] = frozenset()  # categorical columns whose categories were not declared
    usual_decimal: str | None = "."
    na_is_missing: bool = False  # the writer marks missing values with a bare NA, as R does
    overflowed: frozenset[str] = frozenset()  # columns with too many values to have been kept
    heads: Sequence[Sequence[str]] | None = None  # the header's rows, as they were written
    lines: Sequence[int] | None = None  # each row's distance from first_row, if some were skipped
    count: str | None = None  # the column of counts, if the file is a table of them
    weight: str | None = None  # the column by which the file says that its rows are weighted
    codes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # behind value labels
    keeps_empty: bool = True  # a declared level stays when all its cases are dropped
    missing_level: str = "(missing)"

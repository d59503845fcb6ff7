"""The choices that govern how a frame becomes a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mosslike.errors import check_choice

MISSING_POLICIES = ("drop", "level", "error")
BLANK_COUNT_POLICIES = ("error", "zero", "structural", "unobservable")


@dataclass(frozen=True)
class Options:
    """What the user said; ``Table.from_frame`` documents each field."""

    count: str | bool | None = None
    columns: str | Sequence[str] | None = None
    drop: str | Sequence[str] = ()
    missing: str | None = None
    na_values: str | Sequence[str] | None = None
    blank_count: str = "error"
    keep_case: bool = False
    decimal: str | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing or "drop", MISSING_POLICIES)
        check_choice("blank_count", self.blank_count, BLANK_COUNT_POLICIES)
        check_choice("decimal", self.decimal or ".", (".", ","))


@dataclass(frozen=True)
class Origin:
    """What the source of a frame says about it."""

    first_row: int | None = None  # the file's number for the first row; None for a caller's frame
    raw: frozenset[str] = frozenset()  # categorical columns whose categories were not declared
    usual_decimal: str | None = "."
    na_is_missing: bool = False  # the writer marks missing values with a bare NA, as R does
    overflowed: frozenset[str] = frozenset()  # columns with too many values to have been kept

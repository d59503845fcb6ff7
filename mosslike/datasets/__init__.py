"""Example tables: two ship with the package, and two are downloaded once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mosslike.data.reading.options import LevelOrders, Where
from mosslike.data.table import Table, counts_of
from mosslike.datasets._catalogue import CATALOGUE, NLTCS_COLUMNS
from mosslike.datasets._files import locate
from mosslike.errors import DataError, listing, suggestion

__all__ = ["catalogue", "load", "senators"]

_ROLL_CALLS = 309  # January to 19 November 2015
_PARTIES = {100: "Democrat", 200: "Republican"}


def catalogue() -> pd.DataFrame:
    """One row per data set, with its name, description and credit."""
    rows = [(name, entry.description, entry.credit) for name, entry in CATALOGUE.items()]
    return pd.DataFrame(rows, columns=["name", "description", "credit"])


def load(
    name: str,
    *,
    columns: str | Sequence[str] | None = None,
    drop: str | Sequence[str] = (),
    levels: LevelOrders | None = None,
    where: Where | None = None,
) -> Table:
    """Load ``"rochdale"``, ``"czech"``, ``"nltcs"`` or ``"senate"``.

    The files of the last two are looked for in the folder ``MOSSLIKE_DATA``, then in the cache,
    and otherwise downloaded. Their SHA-256 is checked each time. The options are those of
    :meth:`Table.from_frame`.

    Examples
    --------
    >>> load("rochdale")
    <Table: 665 cases, 8 variables, 256 cells (165 empty)>
    """
    if name not in CATALOGUE:
        names = list(CATALOGUE)
        raise DataError(
            f"there is no data set {name!r}{suggestion(str(name), names)}; "
            f"the data sets are: {listing(names)}"
        )
    table = _whole(name)
    if not (columns or drop or levels or where):
        return table
    part = Table.from_frame(
        table.to_cases(), False, columns=columns, drop=drop, levels=levels, where=where
    )
    labels = {name: label for name, label in counts_of(table).labels.items() if name in part.names}
    return Table(replace(counts_of(part), labels=labels))


def _whole(name: str) -> Table:
    if name == "senate":
        return _senate()
    if name == "nltcs":
        frame = pd.read_csv(locate("nltcs.csv"), header=0, names=NLTCS_COLUMNS)
        return Table.from_frame(frame, count=False)
    table = Table.from_frame(pd.read_csv(Path(__file__).with_name(f"{name}.csv")), count="freq")
    return Table(replace(counts_of(table), labels=CATALOGUE[name].labels, notes=()))


def senators() -> pd.DataFrame:
    """The ``name``, ``state``, ``party`` and ``icpsr`` number of each variable of ``senate``."""
    members = pd.read_csv(locate("voteview/S114_members.csv"))
    surnames = members["bioname"].str.split(",").str[0].str.title()
    frame = pd.DataFrame(
        {
            "name": surnames.str.replace(r"^Mc(.)", lambda m: "Mc" + m[1].upper(), regex=True),
            "state": members["state_abbrev"],
            "party": members["party_code"].map(_PARTIES).fillna("Independent"),
            "icpsr": members["icpsr"],
        }
    )
    return frame.sort_values("name", ignore_index=True)


def _senate() -> Table:
    """Cast codes 1 to 3 are yea. Everything else, not voting included, is 0."""
    members, votes = senators(), pd.read_csv(locate("voteview/S114_votes.csv"))
    votes = votes[votes["rollnumber"] <= _ROLL_CALLS]
    codes = votes.pivot(index="rollnumber", columns="icpsr", values="cast_code")
    yea = codes[members["icpsr"]].isin([1, 2, 3]).astype(int).to_numpy()
    return Table.from_frame(pd.DataFrame(yea, columns=list(members["name"])), count=False)

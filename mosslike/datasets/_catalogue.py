"""What each data set is, and whom to credit."""

from __future__ import annotations

from typing import NamedTuple


class Entry(NamedTuple):
    """A data set's description, its source, and readable names for its variables."""

    description: str
    credit: str
    labels: dict[str, str]


CATALOGUE = {
    "rochdale": Entry(
        "665 households in Rochdale, 8 binary variables",
        "Whittaker (1990), as in the R package vcd",
        {
            "a": "wife economically active",
            "b": "wife's age",
            "c": "husband employed",
            "d": "child ≤4",
            "e": "wife's education, high school+",
            "f": "husband's education, high school+",
            "g": "Asian origin",
            "h": "other household member working",
        },
    ),
    "czech": Entry(
        "1,841 Czech car workers, 6 binary risk factors for heart disease",
        "Edwards and Havránek (1985), as in the R package conting",
        {
            "A": "smoking",
            "B": "strenuous mental work",
            "C": "strenuous physical work",
            "D": "systolic blood pressure",
            "E": "ratio of lipoproteins",
            "F": "family history of heart disease",
        },
    ),
    "nltcs": Entry(
        "21,574 older Americans, 16 binary disabilities (downloaded)",
        "National Long Term Care Survey, as described by Dobra and Lenkoski (2011); "
        "copy from con-fide/ABSyn",
        {},
    ),
    "senate": Entry(
        "309 roll calls of the US Senate in 2015, 100 senators, 1 for yea (downloaded)",
        "Voteview; copy from duckmayr/ends-against-the-middle",
        {},
    ),
}

NLTCS_COLUMNS = [
    "eating", "bed", "inside", "dressing", "bathing", "toilet",
    "heavy_housework", "light_housework", "laundry", "cooking", "groceries",
    "outside", "travel", "money", "medicine", "telephone",
]  # fmt: skip

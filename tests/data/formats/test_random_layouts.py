"""Random tables come back from every layout, and random cases are never taken for a table."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest

from mosslike import DataError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
SEEDS = range(16)
LEVELS = {
    "site": ["north", "south", "east", "west", "New Town"],
    "sex": ["m", "f"],
    "age": ["<20", "20-39", "40-59", "60+"],
    "year": ["2019", "2020", "2021"],
    "grade": ["1", "2", "3", "4"],
    "mood": ["Very low", "Fair", "Good"],
    "cough": ["yes", "no"],
    "job": ["clerk", "farmer", "nurse", "miner"],
}


class Truth:
    """A random table, with its variables divided between the side and the top."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.names = random.choice(list(LEVELS), random.integers(2, 5), replace=False).tolist()
        self.levels = [LEVELS[n][: random.integers(2, len(LEVELS[n]) + 1)] for n in self.names]
        shape = list(map(len, self.levels))
        self.counts = random.poisson(random.gamma(2, random.choice([10, 40, 500]), shape))
        self.side = int(random.integers(1, len(shape)))
        self.down = list(itertools.product(*self.levels[: self.side]))
        self.across = list(itertools.product(*self.levels[self.side :]))
        self.grid = self.counts.reshape(len(self.down), -1)
        self.cells = dict(zip(itertools.product(*self.levels), self.counts.flat, strict=True))

    def holds_in(self, table):
        frame = table.to_frame(zeros=True).to_numpy().tolist()
        return {tuple(map(str, row[:-1])): row[-1] for row in frame} == self.cells


def once(labels):
    """Blank each label that only repeats the one before."""
    return [
        ["" if k and row[: v + 1] == labels[k - 1][: v + 1] else x for v, x in enumerate(row)]
        for k, row in enumerate(labels)
    ]


def grid(truth, repeat=False, margins=False, ftable=False):
    down, across = (list(map(list, x)) if repeat else once(x) for x in (truth.down, truth.across))
    body = [labels + counts.tolist() for labels, counts in zip(down, truth.grid, strict=True)]
    heads = [[""] * truth.side + list(head) for head in zip(*across, strict=True)]
    if margins:
        body.append(["Total"] + [""] * (truth.side - 1) + truth.grid.sum(axis=0).tolist())
        body = [[*row, sum(row[truth.side :])] for row in body]
        heads = [[*head, "" if k else "Total"] for k, head in enumerate(heads)]
    if ftable:
        for head, name in zip(heads, truth.names[truth.side :], strict=True):
            head[truth.side - 1] = name
        heads.append([""] * len(heads[0]))
    heads[-1][: truth.side] = truth.names[: truth.side]
    return heads + body


def long(truth, count="n"):
    return [[*truth.names, count], *([*cell, n] for cell, n in truth.cells.items())]


def labelled_once(truth):
    rows = zip(once(list(truth.cells)), truth.cells.values(), strict=True)
    return [[*truth.names, "n"], *([*labels, n] for labels, n in rows)]


def with_totals(truth, word):
    counts, levels = truth.counts, list(truth.levels)
    for v in truth.random.permutation(counts.ndim)[: truth.random.integers(1, 3)]:
        counts = np.concatenate([counts, counts.sum(axis=v, keepdims=True)], axis=v)
        levels[v] = [*levels[v], word]
    rows = zip(itertools.product(*levels), counts.flat, strict=True)
    return [[*truth.names, "n"], *([*cell, n] for cell, n in rows)]


def with_percentages(truth):
    head, *rows = long(truth)
    return [[*head, "Percent"], *([*r, round(100 * r[-1] / truth.counts.sum(), 1)] for r in rows)]


def framed(rows):
    title = [["Table 4: people by this, that and the other"], ["Unit:", "persons"], []]
    return [*title, *rows, [], ["Source: a survey", "2021"], ["Figures may be revised."]]


LAYOUTS = {
    "grid": grid,
    "grid with every label": lambda truth: grid(truth, repeat=True),
    "grid with margins": lambda truth: grid(truth, margins=True),
    "grid among notes": lambda truth: framed(grid(truth)),
    "ftable": lambda truth: grid(truth, ftable=True),
    "long": long,
    "long among notes": lambda truth: framed(long(truth)),
    "labels written once": labelled_once,
    "unusual count": lambda truth: long(truth, "Deaths"),
    "totals": lambda truth: with_totals(truth, "Total"),
    "totals by another name": lambda truth: with_totals(truth, "Z9"),
    "percentages": with_percentages,
}


def padded(rows):
    width = max(map(len, rows))
    return pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)


def as_csv(rows):
    return padded(rows).to_csv(index=False, header=False).encode()


def as_xlsx(rows):
    padded(rows).to_excel(file := io.BytesIO(), index=False, header=False)
    return file.getvalue()


def as_printed(rows):
    rows = [[f'"{x}"' if isinstance(x, str) and x else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)) + "\n" for row in rows).encode()


def read_or_answer(content):
    """Read a file, taking the first way out that an error offers."""
    try:
        return read_table(io.BytesIO(content))
    except DataError as error:
        name, value = re.search(r"pass (\w+)=(True|False|'[^']*')", str(error)).groups()
        value = {"True": True, "False": False}.get(value, value.strip("'"))
        return read_table(io.BytesIO(content), **{name: value})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_random_table_comes_back(layout):
    for seed in SEEDS:
        truth = Truth(seed)
        rows = LAYOUTS[layout](truth)
        assert truth.holds_in(read_or_answer(as_csv(rows))), seed
        if seed % 5 == 0:
            assert truth.holds_in(read_or_answer(as_xlsx(rows))), seed
        if layout == "ftable":
            table = read_table(io.BytesIO(as_printed(rows)))
            assert truth.holds_in(table), seed
            assert list(table.names) == truth.names
            assert [list(map(str, found)) for found in table.levels.values()] == truth.levels


def random_cases(seed):
    """Answers on a scale, perhaps with IDs, groups, gaps and codes for refusals."""
    random = np.random.default_rng(seed)
    size, items = random.choice([8, 12, 19, 30, 200]), random.integers(2, 9)
    low, high = [(1, 5), (1, 7), (0, 1), (0, 4), (1, 3), (0, 10)][random.integers(6)]
    names = ["calm", "tense", "happy", "tired", "alert", "bored", "keen", "sad"][:items]
    names = names if random.random() < 0.5 else [f"q{k + 1}" for k in range(items)]
    frame = pd.DataFrame(random.integers(low, high + 1, (size, items)), columns=names, dtype=object)
    if random.random() < 0.3:
        frame = frame.mask(random.random(frame.shape) < 0.05, random.choice(["", "99"]))
    for name in random.choice(["sex", "site", "job"], random.integers(3), replace=False):
        frame.insert(0, str(name), random.choice(LEVELS[name], size))
    if random.random() < 0.3:
        frame = frame.sort_values(frame.columns[0], key=lambda column: column.astype(str))
    if random.random() < 0.4:
        ids = [range(1, size + 1), [f"P{k:03}" for k in range(size)]][random.integers(2)]
        frame.insert(0, str(random.choice(["id", "respondent"])), list(ids))
    return frame


def test_random_cases_are_read_as_cases():
    for seed in range(250):
        frame = random_cases(seed)
        table = read_table(io.StringIO(frame.to_csv(index=False)), missing="level")
        assert table.n == (frame != "").any(axis=1).sum(), seed
        assert set(frame.columns) - {"id", "respondent"} <= set(table.names), seed

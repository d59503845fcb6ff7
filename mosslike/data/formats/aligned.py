"""Split text that is laid out by spaces, as R, Stata and books print tables, into cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

from mosslike.data.formats.body import is_number
from mosslike.data.reading import words

_TOKEN = re.compile(r'"[^"]*"|[^\s|]+')
_RULE = re.compile(r"[\s|+:]*[-=_─]{3,}[-=_─\s|+:]*")
_DELIMITED = re.compile(r"\t|;|,(?!\d{3}\b)\S|, +[\d.]+$|,\s*,", re.MULTILINE)
_SLICE = re.compile(r"\s*, , (.*)")


class _Token(NamedTuple):
    start: int
    end: int
    text: str


Line = list[_Token]
Span = list[int]


def aligned_rows(lines: Sequence[str]) -> list[list[str]] | None:
    """A row of cells for each line, or ``None`` unless the lines are a printed table of numbers.

    Text whose lines all have as many fields is left to the ordinary reader.
    """
    if any(_SLICE.match(line) for line in lines):
        return _slices(lines)
    rules = [bool(_RULE.fullmatch(line.rstrip())) for line in lines]
    ruled = any(len(line) > 8 for line in compress(lines, rules))
    found = ([] if rule else _TOKEN.finditer(line) for line, rule in zip(lines, rules, strict=True))
    tokens = [[_Token(*word.span(), word[0].strip('"')) for word in line] for line in found]
    numeric = [k for k, line in enumerate(tokens) if len(line) > 1 and _is_value(line[-1])]
    body = _body(tokens, numeric)
    inside = "".join(lines[k] for k in body)
    if len(body) < 2 or _DELIMITED.search(re.sub(r'"[^"]*"', "", inside)):
        return None
    indented = any(line.startswith("  ") for line in lines[:5])
    if not indented and not re.search(r"\S {2,}\S|\| ", inside):
        return _set_right(tokens, numeric)
    if "|" in inside and not any("-+-" in line for line in lines):
        return None  # the bars separate every field
    top = body[0]
    while top and (tokens[top - 1] or (ruled and rules[top - 1])):
        top -= 1
    sizes = [len(line) for line in tokens[top : body[-1] + 1] if line]
    if len(set(sizes)) == 1 and not ruled:
        return None
    last = max(len(tokens[k]) for k in body)
    if set(sizes[1:]) == {sizes[0] + 1} and not lines[top].startswith(" ") and last == sizes[1]:
        return None  # R's write.table
    return _cells(tokens, body, top)


def _is_value(token: _Token) -> bool:
    return is_number(token.text) or words.is_suppressed(token.text) or token.text == "NA"


def _body(tokens: Sequence[Line], found: list[int]) -> list[int]:
    """Of the lines that end in a number, all but prose, whose words stand a single space apart."""
    ends = Counter(tokens[k][-1].end for k in found)
    starts = Counter(tokens[k][-1].start for k in found)
    return [
        k
        for k in found
        for before, last in [tokens[k][-2:]]
        if ends[last.end] > 1 or starts[last.start] > 1 or last.start - before.end > 1
    ]


def _set_right(tokens: Sequence[Line], body: Sequence[int]) -> list[list[str]] | None:
    """Rows that have lost their layout, as when copied from a page, and lack their first labels."""
    sizes = [len(tokens[k]) for k in body]
    labels = [sum(not _is_value(token) for token in tokens[k]) for k in body]
    numbers = {size - texts for size, texts in zip(sizes, labels, strict=True)}
    headed = body[0] > 0 and len(tokens[body[0] - 1]) == sizes[0] == max(sizes) > min(sizes)
    if not headed or len(numbers) > 1 or not min(labels):
        return None
    rows = [[token.text for token in line] for line in tokens]
    for k in body:
        rows[k] = [""] * (sizes[0] - len(rows[k])) + rows[k]
    return [row if body[0] - 1 <= k <= body[-1] else [" ".join(row)] for k, row in enumerate(rows)]


def _spans(lines: Sequence[Line]) -> list[Span]:
    """The stretches of the page in which some line has text."""
    spans: list[Span] = []
    for token in sorted(token for line in lines for token in line):
        if spans and token.start < spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], token.end)
        else:
            spans.append([token.start, token.end])
    return spans


def _cells(tokens: list[Line], body: list[int], top: int) -> list[list[str]] | None:
    # Labels that are numbers may head the columns; the rows of R's ftable follow their names.
    early = range(body[0] + 1, min(body[0] + 5, body[-1]))
    stops = [k for k in early if tokens[k] and k not in body]
    if stops and tokens[body[0]][0].start > tokens[stops[0]][0].start:
        body = [k for k in body if k > stops[0]]
    elif body[0] == top or (len(above := tokens[body[0] - 1]) == 1 and above[0].start):
        body = body[1:]
    spans = _spans([tokens[k] for k in body])
    if any(sum(_overlap(t, spans[-1]) > 0 for t in tokens[k]) > 1 for k in body):
        return None  # the numbers do not stand in columns
    texts = [token for k in body for token in tokens[k] if not _is_value(token)]
    values = max(sum(span[0] < token.end for span in spans) for token in texts) if texts else 1
    heads = [k for k in range(top, body[0]) if tokens[k] and not _is_title(tokens[k], spans)]
    if not heads or values == len(spans):
        return None
    last, upper = tokens[heads[-1]], tokens[heads[-2]] if len(heads) > 1 else []
    # R's ftable and pandas give the names of the row variables a line of their own.
    named_below = len(upper) > 1 and last[-1].end <= upper[1].start and last[0].start <= spans[0][0]
    if named_below:
        labels = [span for span in spans if span[0] < max(upper[0].start, last[-1].end)]
        counts = spans[len(labels) :]
        labels = _joined(labels, last, 0)
        spans, values = labels + counts, len(labels)
    else:
        spans = _joined(spans, last, 1)
    rows = []
    for k, line in enumerate(tokens):
        if k < heads[0] or k > body[-1] or (k < body[0] and k not in heads):
            rows.append([" ".join(token.text for token in line)])
        elif named_below and k in heads[:-1]:
            rows.append([""] * (values - 1) + [line[0].text, *_placed(line[1:], spans[values:])])
        else:
            rows.append(_placed(line, spans))
    # R's print sets the name of the column variable just past that of the row variable.
    if len(heads) == 2 and len(upper) == 1 and upper[0].start >= last[0].end > 0 == last[0].start:
        over, under = rows[heads[0]], rows[heads[1]]
        if upper[0].start < last[1].start and len(spans) > 2:
            over[:], under[1:] = [upper[0].text, *under[1:]], [""] * (len(spans) - 1)
    return rows


def _is_title(line: Line, spans: Sequence[Span]) -> bool:
    """Whether a line above the numbers is running text."""
    close = all(b.start - a.end == 1 for a, b in pairwise(line))
    starts, ends = ({span[edge] for span in spans} for edge in (0, 1))
    fitted = sum((token.start in starts) + (token.end in ends) for token in line)
    return close and len(line) > 2 and line[0].start <= spans[0][0] and fitted < len(line) - 1


def _overlap(token: _Token, span: Span) -> int:
    """How much a token overlaps a span; negative by the distance if they are apart."""
    return min(token.end, span[1]) - max(token.start, span[0])


def _joined(spans: list[Span], head: Line, counts: int) -> list[Span]:
    """Join the words of labels such as ``Type 1``: a space apart, with no heading of their own."""
    joined = [spans[0]]
    for span in spans[1 : len(spans) - counts]:
        own = [t for t in head if _overlap(t, span) > 0 and _overlap(t, joined[-1]) <= 0]
        if span[0] - joined[-1][1] <= 1 and not own:
            joined[-1] = [joined[-1][0], span[1]]
        else:
            joined.append(span)
    return joined + spans[len(spans) - counts :]


def _placed(line: Line, spans: Sequence[Span]) -> list[str]:
    """Put each token in its column. A word that is over none goes with the word beside it."""
    places = [max(range(len(spans)), key=lambda v, t=t: _overlap(t, spans[v])) for t in line]  # type: ignore[misc]
    loose = [_overlap(token, spans[v]) <= 0 for token, v in zip(line, places, strict=True)]
    for k in reversed(range(len(line) - 1)):
        if loose[k] and line[k + 1].start - line[k].end == 1 and not loose[k + 1]:
            places[k], loose[k] = places[k + 1], False
    for k in range(1, len(line)):
        if loose[k] and line[k].start - line[k - 1].end == 1:
            places[k] = places[k - 1]
    cells: list[list[str]] = [[] for _ in spans]
    for token, v in zip(line, places, strict=True):
        cells[v].append(token.text)
    return [" ".join(cell) for cell in cells]


def _slices(lines: Sequence[str]) -> list[list[str]] | None:
    """Stack the slices, each headed ``, , Sex = Male``, in which R prints a larger table."""
    edges = [k for k, line in enumerate(lines) if _SLICE.match(line)] + [len(lines)]
    rows: list[list[str]] = []
    for start, end in pairwise(edges):
        # Each is a name and a level. With no name, R writes ",  = Male".
        found = re.split(r", (?=[^,=]* = )", lines[start].strip()[4:])
        settings = [f" {setting}".rpartition(" = ") for setting in found]
        block = aligned_rows(lines[start + 1 : end])
        if block is None:
            return None
        block = [row for row in block if len(row) > 1]
        depth = 1 if any(block[1][1:]) else 2
        if not rows:
            rows = [[""] * len(settings) + row for row in block[:depth]]
            rows[-1][: len(settings)] = [name.strip() for name, _, _ in settings]
        rows += [[level for _, _, level in settings] + row for row in block[depth:]]
    return rows

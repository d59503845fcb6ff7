"""Short names for sentences and figures, since survey columns are often whole questions."""

from __future__ import annotations

import re
from collections import Counter

_LONGEST = 24


def cut(text: str, most: int = _LONGEST) -> str:
    """Long names often differ only at the end, so the middle goes."""
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most // 2] + "…" + text[1 - most // 2 :]


def short_names(names: tuple[str, ...], most: int = _LONGEST) -> dict[str, str]:
    """A distinct short name for each: its leading code, as in "Q1: …", or else its two ends."""
    short = []
    for name in names:
        code = len(name) > most and re.match(r"[^\W\d]{0,6}\d[\w.]{0,6}?(?=[:.)]?\s)", name)
        short.append(code[0] if code else cut(name, most))
    uses = Counter(short)
    return {
        name: text if uses[text] == 1 or text == name else f"{text} #{v + 1}"
        for v, (name, text) in enumerate(zip(names, short, strict=True))
    }

"""A progress bar that shows the time left."""

from __future__ import annotations

import sys
from typing import Any


class Progress:
    """With ``wanted`` None, the bar shows only on a terminal or in a notebook."""

    def __init__(self, wanted: bool | None) -> None:
        self._bar: Any = None
        if wanted is None:
            wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if wanted:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left{postfix}"
            self._bar = tqdm(total=1000, bar_format=layout, leave=False, smoothing=0)

    def set(self, share: float, text: str = "") -> None:
        """Show how much is done, with a few words."""
        if self._bar is not None:
            self._bar.n = min(int(1000 * share), 999)
            self._bar.set_postfix_str(text)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

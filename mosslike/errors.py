"""The exceptions and the warning that mosslike raises."""

from __future__ import annotations

import difflib
import re
import shlex
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from numbers import Integral

# Set by the command, so that messages name its flags in place of Python's keywords.
on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


class MosslikeError(Exception):
    """The root of every error that mosslike raises on purpose."""


class DataError(MosslikeError, ValueError):
    """The data cannot be read, or do not form a contingency table."""


class ModelError(MosslikeError, ValueError):
    """A model is malformed, or does not belong to the table."""


class OptionError(MosslikeError, ValueError):
    """An argument has a value that is not allowed."""


class TooLargeError(MosslikeError):
    """The work would not fit in memory, or passes a documented limit."""


class SolverError(MosslikeError):
    """A linear program or Newton's method failed, so there is no answer to give."""


class StorageError(MosslikeError):
    """A run's folder cannot be written, or what it holds cannot be read."""


class MosslikeWarning(UserWarning):
    """A result stands, but needs care: for example, chains that have not converged."""


def option(name: str, value: str | bool | Sequence[str] | None = None) -> str:
    """Spell an option as its user types it: ``--drop id`` or ``drop=['id']``."""
    if not on_command_line.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shell_word(value if isinstance(value, str) else ','.join(value))}"


def shell_word(text: str) -> str:
    """Quote a text, if need be, for the user's shell. That of Windows knows no single quotes."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else '"' + text.replace('"', '""') + '"'


def plural(number: float, noun: str) -> str:
    """Write ``1 case`` or ``1,841 cases``."""
    shown = f"{int(number):,}" if number == int(number) else f"{number:,.6g}"
    return f"{shown} {noun}" + ("" if number == 1 else "s")


def listing(items: Sequence[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(word: str, choices: Sequence[str]) -> str:
    """Return ``" (did you mean 'x'?)"`` for the nearest choice, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" (did you mean {folded[near[0]]!r}?)" if near else ""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise :class:`OptionError` unless ``value`` is one of ``choices``."""
    if value not in choices:
        raise OptionError(f"{name} must be one of {listing(choices)}, not {value!r}")


def check_whole(name: str, value: object, least: int) -> None:
    """Raise :class:`OptionError` unless ``value`` is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option(name)} must be a whole number from {least} up, not {value!r}")

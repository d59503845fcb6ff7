"""Results go to standard output; notes, warnings and errors to standard error."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import click

from mosslike.errors import MosslikeError, MosslikeWarning, SolverError, on_command_line
from mosslike.runtime import signals
from mosslike.runtime.cache import on_compiling, outlook

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
Command = TypeVar("Command", bound=Callable[..., Any])


class Group(click.Group):
    """Turns the library's errors into one line and an exit code."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # A terminal shows what its encoding allows. A file or a pipe gets UTF-8, which reads back.
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                encoding = None if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="backslashreplace")
        # On Windows, click would take a model such as a*b or [A][B] for a pattern of file names.
        return super().main(*arguments, windows_expand_args=False, **options)

    def invoke(self, ctx: click.Context) -> Any:
        token, listening = on_command_line.set(True), on_compiling.set(_announce_compiling)
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with warnings.catch_warnings(), signals.unmasked():
                warnings.simplefilter("always", MosslikeWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except MosslikeError as error:
            failed = type(error) in (MosslikeError, SolverError)
            _fail(str(error), FAILED if failed else BAD_INPUT)
        except click.UsageError as error:
            _fail(error.format_message(), BAD_INPUT)
        except MemoryError:
            _fail("there is not enough memory; use fewer variables or a simpler model", BAD_INPUT)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(FAILED)
        except OSError as error:
            _fail(f"{error.filename or 'the output'}: {error.strerror or error}", BAD_INPUT)
        except KeyboardInterrupt:
            _fail("interrupted", INTERRUPTED)
        finally:
            signal.signal(signal.SIGTERM, before)
            on_command_line.reset(token)
            on_compiling.reset(listening)


# The sections of a command's help. An option that is not named here goes in the first.
_SECTIONS = {
    "Everyday options": "out force criterion space max_time seed resamples columns drop where "
    "count missing quiet",
    "The question": "ordered response by baseline require forbid max_order max_clique edge_prior "
    "term_prior size_prior design_effects alpha",
    "Variables and cells": "no_count include levels na_values bins split lump keep_case events "
    "exposure blank_count structural_zero unobservable lists",
    "A survey's design": "weights strata clusters replicate_weights replicate_method",
    "The file's layout": "wide transpose fill_down totals header header_rows skip_rows sep decimal "
    "encoding sheet",
    "The run": "method chains steps warmup mcse r_hat top start workers executor memory",
}


class Sectioned(click.Command):
    """A command with too many options for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.params if isinstance(p, click.Option)]
        left = {p.name: row for p in options if (row := p.get_help_record(ctx))}
        sections = {
            title: [left.pop(name) for name in names.split() if name in left]
            for title, names in _SECTIONS.items()
        }
        sections["Everyday options"][:0] = left.values()
        sections["Everyday options"].append(("-h, --help", "Show this message and exit."))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _fail(message: str, code: int) -> None:
    click.echo(f"error: {' '.join(message.splitlines())}", err=True)
    sys.exit(code)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {message}", err=True)


def is_quiet() -> bool:
    """Whether ``--quiet`` was given."""
    return bool(click.get_current_context().meta.get("quiet"))


def note(message: str, always: bool = False) -> None:
    """Tell the user something that is not a result."""
    if always or not is_quiet():
        click.echo(f"note: {message}", err=True)


def _announce_compiling() -> None:
    note(f"compiling the fitting routines for this machine, in some seconds; {outlook()}")


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several click options as one decorator."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


quiet_option = click.option(
    "--quiet", "-q", is_flag=True, expose_value=False,
    callback=lambda context, _, value: context.meta.update(quiet=value),
    help="Show no progress bar or notes; warnings and dropped cases still show.",
)  # fmt: skip

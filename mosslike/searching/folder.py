"""A run's folder. Results are replaced only when their successors are complete.

``checkpoint.npz`` is the latest state and ``checkpoint.previous.npz`` the one before. ``run.npz``
is the state that the tables, figures and report beside it were made from.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mosslike.errors import MosslikeWarning, OptionError, StorageError, option
from mosslike.runtime import signals
from mosslike.scoring.criteria import LABELS
from mosslike.searching import storage
from mosslike.searching.state import Run

LATEST, PREVIOUS, FINISHED = "checkpoint.npz", "checkpoint.previous.npz", "run.npz"
_STAGING = ".staging-"
_LEAST_INTERVAL, _WRITE_SHARE = 1.0, 0.02


class Folder:
    """The folder of one run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._due, self._fresh = 0.0, False

    def claim(self, force: bool) -> None:
        """Make sure that a new run may be written here."""
        try:
            if self.path.exists() and not self.path.is_dir():
                raise OptionError(f"{self.path} is a file, not a folder")
            if self.path.is_dir() and any(self.path.iterdir()) and not force:
                raise OptionError(
                    f"{self.path} already exists and is not empty; "
                    f"choose another {option('out')} or use {option('force', True)}"
                )
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise StorageError(f"cannot write in {self.path}: {error.strerror}") from error
        self._fresh = True

    def checkpoint(self, run: Run, now: bool = False) -> None:
        """Save the state, unless that was done so recently that it would slow the run."""
        began = time.monotonic()
        if now or began >= self._due:
            storage.write(run, self.path / LATEST, None if self._fresh else self.path / PREVIOUS)
            if self._fresh:  # it belongs to the run that this one replaces
                (self.path / PREVIOUS).unlink(missing_ok=True)
            ended, self._fresh = time.monotonic(), False
            self._due = ended + max(_LEAST_INTERVAL, (ended - began) / _WRITE_SHARE)

    def read(self, *names: str) -> Run:
        """The first of some files that can be read, with a warning for any that cannot."""
        failures: list[StorageError] = []
        for path in (self.path / name for name in names if (self.path / name).exists()):
            try:
                run = storage.read(path)
            except storage.NewerFormatError:
                raise
            except StorageError as error:
                failures.append(error)
                self._fresh = True  # so that a damaged file does not displace a good one
                continue
            for failure in failures:
                warnings.warn(f"{failure}; using {path.name}", MosslikeWarning, stacklevel=3)
            return run
        if failures:
            raise failures[0]
        raise StorageError(f"{self.path} holds no mosslike run: it has no {LATEST} or {FINISHED}")

    def is_newer_than(self, path: str) -> bool:
        """Whether a file was last changed before any state of the run was saved."""
        saved = [self.path / name for name in (LATEST, PREVIOUS, FINISHED)]
        return all(os.path.getmtime(path) < one.stat().st_mtime for one in saved if one.exists())

    @contextmanager
    def staging(self, owned: Iterable[str]) -> Iterator[Path]:
        """A private folder whose files replace the results if the block succeeds.

        Any of the ``owned`` files that the block does not write is removed as outdated.
        """
        stage = None
        try:
            for stale in self.path.glob(f"{_STAGING}*"):
                shutil.rmtree(stale, ignore_errors=True)
            stage = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
            yield stage
            with signals.deferred():
                self._adopt(stage, owned)
        except OSError as error:
            raise StorageError(
                f"cannot write the results in {self.path}: {error.strerror or error}; "
                "the checkpoint and any earlier results are still usable"
            ) from error
        finally:
            if stage is not None:
                shutil.rmtree(stage, ignore_errors=True)

    def _adopt(self, stage: Path, owned: Iterable[str]) -> None:
        fresh = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
        for name in fresh:
            (self.path / name).parent.mkdir(exist_ok=True)
        for name in fresh:
            (stage / name).replace(self.path / name)
        for outdated in set(map(Path, owned)) - set(fresh):
            (self.path / outdated).unlink(missing_ok=True)
        for folder in (self.path / criterion for criterion in LABELS):
            if folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()

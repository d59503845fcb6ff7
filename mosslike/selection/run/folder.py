"""A run's folder. Results are replaced only when their successors are complete.

``checkpoint.npz`` is the latest state and ``checkpoint.previous.npz`` the one before. ``run.npz``
is the state that the tables, figures and report beside it were made from. Whoever writes holds
the system's lock on ``.mosslike.lock``, which ends with the process, however that ends.
"""

from __future__ import annotations

import errno
import itertools
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from mosslike.errors import MosslikeWarning, OptionError, StorageError, option
from mosslike.runtime import signals
from mosslike.runtime.disk import move, probe
from mosslike.selection.run import storage
from mosslike.selection.run.ownership import RECORD, own_results
from mosslike.selection.run.state import Run

LATEST, PREVIOUS, FINISHED = "checkpoint.npz", "checkpoint.previous.npz", "run.npz"
_LOCK, _STAGING = ".mosslike.lock", ".mosslike-staging-"
# These do not make a folder taken. A killed run may leave the first two; a file manager, the rest.
_LITTER = {_LOCK, f".{LATEST}.part", ".DS_Store", "Thumbs.db", "desktop.ini"}
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_LEAST_INTERVAL, _WRITE_SHARE = 1.0, 0.02


@contextmanager
def numbered_folder(name: str) -> Iterator[Path]:
    """Make ``name``, or else ``name-2`` and so on. It is removed if the block leaves it empty."""
    for number in itertools.count(1):
        path = Path(name if number == 1 else f"{name}-{number}")
        try:
            path.mkdir()  # of several processes, this succeeds in only one
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise StorageError(f"cannot write in {path}: {error.strerror}") from error
    try:
        yield path
    finally:
        with suppress(OSError):
            if set(os.listdir(path)) <= {_LOCK}:
                (path / _LOCK).unlink(missing_ok=True)
                path.rmdir()


class Folder:
    """The folder of one run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._due, self._fresh, self._held = 0.0, False, False

    @contextmanager
    def claimed(self, force: bool) -> Iterator[None]:
        """Hold the folder for a new run, which may replace another only by ``force``."""
        with ExitStack() as stack:
            try:
                if self.path.exists() and not self.path.is_dir():
                    raise OptionError(f"{self.path} is a file, not a folder")
                self.path.mkdir(parents=True, exist_ok=True)
                if not (force or (self.path / _LOCK).exists()):
                    self._require_empty()  # before a lock's file is left among the user's
                stack.enter_context(self._locked())
                if not force:
                    self._require_empty()
                probe(self.path, 1)
                for path in (self.path / LATEST, self.path / PREVIOUS):
                    if os.path.lexists(path) and not storage.is_run(path):
                        move(path, kept := _name_to_keep(path))
                        _warn_of_keeping(path, kept)
            except OSError as error:
                raise StorageError(f"cannot write in {self.path}: {error.strerror}") from error
            self._fresh = True
            yield

    @contextmanager
    def reopened(self) -> Iterator[None]:
        """Hold the folder of an existing run, in order to read it and write in it."""
        if not any((self.path / name).exists() for name in (LATEST, PREVIOUS, FINISHED, _LOCK)):
            raise self._no_run()
        with self._locked():
            yield

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if self._held:
            yield
            return
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            message = (
                f"{self.path} is in use by another run of mosslike; wait for it to end, or stop it"
            )
            if isinstance(lock, filelock.SoftFileLock):  # which outlives a run on another host
                message += f". If it has ended, delete {self.path / _LOCK}"
            raise StorageError(message) from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise StorageError(f"cannot write in {self.path}: {error.strerror}") from error
            message = f"the disk of {self.path} has no locks, so start no other run in that folder"
            warnings.warn(message, MosslikeWarning, stacklevel=1)
        self._held = True
        try:
            yield
        finally:
            self._held = False
            lock.release()

    def _require_empty(self) -> None:
        if set(os.listdir(self.path)) - _LITTER:
            raise OptionError(
                f"{self.path} already exists and is not empty; "
                f"choose another {option('out')} or use {option('force', True)}"
            )

    def _no_run(self) -> StorageError:
        return StorageError(f"{self.path} holds no mosslike run: it has no {LATEST} or {FINISHED}")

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
        raise self._no_run()

    def is_newer_than(self, path: str) -> bool:
        """Whether a file was last changed before any state of the run was saved."""
        saved = [self.path / name for name in (LATEST, PREVIOUS, FINISHED)]
        return all(os.path.getmtime(path) < one.stat().st_mtime for one in saved if one.exists())

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A private folder whose files replace the results if the block succeeds.

        Earlier results go, but for those that the user has changed. A file of the user's that is in
        the way gets another name.
        """
        with self._locked():
            private = self.path / f"{_STAGING}{uuid.uuid4().hex[:8]}"
            try:
                for stale in self.path.glob(f"{_STAGING}*"):
                    shutil.rmtree(stale, ignore_errors=True)
                (stage := private / "new").mkdir(parents=True)
                yield stage
                with signals.deferred():
                    kept = self._adopt(stage, private)
            except OSError as error:
                culprit = (
                    f" ({Path(error.filename).name})" if isinstance(error.filename, str) else ""
                )
                raise StorageError(
                    f"cannot write the results in {self.path}: {error.strerror or error}{culprit}; "
                    "the checkpoint and any earlier results are still usable"
                ) from error
            finally:
                shutil.rmtree(private, ignore_errors=True)
        for path, name in kept.items():
            _warn_of_keeping(path, name)

    def _adopt(self, stage: Path, discard: Path) -> dict[Path, Path]:
        """Move the old results out and the new ones in, or undo it all; say what was renamed.

        The record leaves last and comes first, so that it lists the results at every moment.
        """
        fresh = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
        fresh.sort(key=lambda name: (name != Path(RECORD), name == Path(FINISHED)))
        old, places = own_results(self.path), {self.path / name.parent for name in fresh}
        ours = [*old, self.path / FINISHED] if storage.is_run(self.path / FINISHED) else old
        needed = [self.path / name for name in fresh] + [p for p in places if not p.is_dir()]
        kept = {p: _name_to_keep(p) for p in needed if os.path.lexists(p) and p not in ours}
        moves = [*kept.items(), *((path, discard / str(k)) for k, path in enumerate(old))]
        moves += [(stage / name, self.path / name) for name in fresh]
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                target.parent.mkdir(exist_ok=True)
                move(source, target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                with suppress(OSError):
                    move(target, source)
            raise
        for place in {path.parent for path in old} - places:
            with suppress(OSError):  # it stays if the user has files there
                place.rmdir()
        return kept


def _name_to_keep(path: Path) -> Path:
    marks = itertools.chain(["kept"], (f"kept-{k}" for k in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def _warn_of_keeping(path: Path, kept: Path) -> None:
    message = f"{path} was not mosslike's, or had been changed, so it is kept as {kept.name}"
    warnings.warn(message, MosslikeWarning, stacklevel=1)

"""Run tasks on a Dask cluster, but only where the code is the same as here."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent import futures
from functools import partial
from typing import Any

from mosslike.errors import MosslikeWarning, OptionError, listing

_CONNECT_SECONDS = 10
_ADVICE = "install the same version on every machine, and restart the cluster"


def connect(address: str) -> Any:
    """A client of the scheduler at an address."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'mosslike[dask]'") from None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    except Exception as error:  # the greeting itself differs between versions
        raise OptionError(
            f"cannot talk to the scheduler at {address} ({error!r}); it may have another version "
            f"of Dask, so {_ADVICE}"
        ) from error


class Cluster(futures.Executor):
    """A Dask client's executor. Each task checks its worker, since one may join at any time."""

    def __init__(self, client: Any) -> None:
        _check_dask(client)
        release, self._perform = _remote_functions()
        self._release = release()
        if not client.nthreads():
            message = "the Dask scheduler has no workers, so nothing will run until one joins"
            warnings.warn(message, MosslikeWarning, stacklevel=1)
        for address, found in client.run(release, on_error="ignore").items():
            if found != self._release:
                raise OptionError(
                    f"the Dask worker at {address} has {found}, but this is {self._release}; "
                    + _ADVICE
                )
        self._executor = client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Send a task as bytes, which neither the scheduler nor a wrong worker unpickles."""
        import cloudpickle

        task = cloudpickle.dumps(partial(function, *args, **kwargs))
        return self._executor.submit(self._perform, self._release, task)


def _check_dask(client: Any) -> None:
    """Tasks travel as pickles, which need the same Dask and the same minor version of Python."""
    from distributed.versions import get_versions

    def spell(packages: dict[str, str]) -> str:
        python = ".".join(str(packages.get("python")).split(".")[:2])
        return f"Dask {packages.get('distributed')} on Python {python}"

    here = spell(get_versions()["packages"])
    found = client.get_versions()
    machines = {"the scheduler": found["scheduler"]}
    machines |= {f"the worker at {address}": one for address, one in found["workers"].items()}
    if others := [
        f"{name} has {there}"
        for name, machine in machines.items()
        if (there := spell(machine["packages"])) != here
    ]:
        raise OptionError(f"this is {here}, but {listing(others, 2)}; {_ADVICE}")


def _remote_functions() -> tuple[Callable[[], str], Callable[[str, bytes], Any]]:
    """Being local, these are pickled whole, and so run under any version of mosslike or none."""
    advice = _ADVICE

    def release() -> str:
        """The version, and a checksum of the source, which changes between releases too."""
        import hashlib
        from pathlib import Path

        try:
            import mosslike
        except ImportError:
            return "no mosslike"
        if "_release" not in vars(mosslike):
            package, checksum = Path(mosslike.__file__).parent, hashlib.sha256()
            for name in sorted(p.relative_to(package).as_posix() for p in package.rglob("*.py")):
                checksum.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
            source = checksum.hexdigest()[:8]
            vars(mosslike)["_release"] = f"mosslike {mosslike.__version__} (source {source})"
        return vars(mosslike)["_release"]

    def perform(wanted: str, task: bytes) -> Any:
        import pickle

        if (found := release()) != wanted:
            message = f"a Dask worker has {found}, but this is {wanted}; {advice}"
            raise ImportError(message, name="mosslike")
        return pickle.loads(task)()

    return release, perform

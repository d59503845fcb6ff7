"""Run tasks on a Dask cluster."""

from __future__ import annotations

import warnings
from concurrent import futures
from typing import Any

import mosslike
from mosslike.errors import MosslikeWarning, OptionError

_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A client of the scheduler at an address. Dask itself warns if its versions differ."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'mosslike[dask]'") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # the greeting itself differs between versions
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def executor_of(client: Any) -> futures.Executor:
    """A client's executor, unless a worker has another version of mosslike, or none."""
    if not client.nthreads():
        message = "the Dask scheduler has no workers, so nothing will run until one joins"
        warnings.warn(message, MosslikeWarning, stacklevel=1)
    found = client.run(lambda: __import__("mosslike").__version__, on_error="return")
    for address, version in found.items():
        if version != mosslike.__version__:
            has = f"mosslike {version}" if isinstance(version, str) else f"no mosslike ({version})"
            raise OptionError(
                f"the Dask worker at {address} has {has}, but this is {mosslike.__version__}; "
                "install the same version on every machine, and restart the cluster"
            )
    return client.get_executor(pure=False)

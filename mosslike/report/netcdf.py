"""The draws as a netCDF file."""

from __future__ import annotations

import io

import numpy as np

from mosslike.data.names import legible_names
from mosslike.selection.summary.export import labelled_draws
from mosslike.selection.summary.posterior import Posterior


def to_netcdf(posterior: Posterior) -> bytes:
    """A file for ``arviz.from_netcdf``. xarray's own writer fails here if a Dask client is open."""
    import h5netcdf
    import h5py

    content, draws = io.BytesIO(), labelled_draws(posterior)
    chains, length = draws.variables["log_weight"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(length), **draws.coords}
    with h5netcdf.File(content, "w") as file:
        group = file.create_group("posterior")
        group.dimensions = {name: len(values) for name, values in coords.items()}
        group.attrs.update(draws.attrs)
        for name, values in (coords | draws.variables).items():
            dims = [name] if name in coords else ["chain", "draw", *draws.dims.get(name, ())]
            options = {}
            if values.dtype.kind == "U":
                values = np.array(legible_names(values.tolist()), h5py.string_dtype())
            elif values.size:
                options = {"compression": "gzip", "compression_opts": 1}
            group.create_variable(name, tuple(dims), values.dtype, data=values, **options)
    return content.getvalue()

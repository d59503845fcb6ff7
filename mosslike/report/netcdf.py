"""The draws as a netCDF file."""

from __future__ import annotations

import io
from typing import Any


def to_netcdf(posterior: Any) -> bytes:
    """A file for ``arviz.from_netcdf``. xarray's own writer fails here if a Dask client is open."""
    import h5netcdf
    import h5py

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        group = file.create_group("posterior")
        group.dimensions = dict(posterior.sizes)
        group.attrs.update(posterior.attrs)
        for name, variable in posterior.variables.items():
            values, options = variable.values, {}
            if values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            elif values.size:
                options = {"compression": "gzip", "compression_opts": 1}
            group.create_variable(name, variable.dims, values.dtype, data=values, **options)
    return content.getvalue()

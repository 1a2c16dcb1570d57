"""The same columns in every format, so that a rule can be tested in all of them."""

import h5py
import numpy as np
import pytest
import uproot
from astropy.io import fits
from astropy.table import Table

FORMATS = ["csv", "spaces", "ecsv", "npz", "records", "hdf5", "fits", "root"]
every_format = pytest.mark.parametrize("format", FORMATS)


def written(folder, format, columns, **meta):
    """`meta` is kept as the format keeps such values: as comments, attributes or keywords."""
    path, table = folder / "data", Table(columns, meta=meta)
    if format in ("csv", "spaces"):
        rows = [table.colnames, *zip(*(np.asarray(column).tolist() for column in table.columns.values()), strict=True)]
        lines = [f"# {key} = {value}" for key, value in meta.items()]
        path.write_text("\n".join(lines + [("," if format == "csv" else " ").join(map(str, row)) for row in rows]))
    elif format == "ecsv":
        table.write(path, format="ascii.ecsv", overwrite=True)
    elif format == "npz":
        with open(path, "wb") as file:
            np.savez(file, **columns, **meta)
    elif format in ("records", "hdf5"):
        table.convert_unicode_to_bytestring()
        with h5py.File(path, "w") as file:
            file.update({"events": table.as_array()} if format == "records" else dict(table.columns))
            (file["events"] if format == "records" else file).attrs.update(meta)
    elif format == "fits":
        fits.BinTableHDU(table, name="EVENTS").writeto(path, overwrite=True)
    else:
        with uproot.recreate(path) as file:
            file.mktree("events", {name: np.asarray(values) for name, values in columns.items()})
    return path

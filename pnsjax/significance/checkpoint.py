"""A file of finished trials, from which a run resumes or grows."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pnsjax.base.devices import is_first_host
from pnsjax.base.errors import InputError
from pnsjax.base.files import atomic_file

_FORMAT = 3
Table = dict[str, np.ndarray]


class Checkpoint:
    """`identity` holds, by name, all that the trials depend on."""

    def __init__(self, path: str | Path, identity: dict[str, Any]) -> None:
        self.path = Path(path)
        self.identity = {name: hashlib.sha256(repr(value).encode()).hexdigest() for name, value in identity.items()}

    def read(self) -> Table:
        """The finished trials; none if there is no file yet."""
        if not self.path.exists():
            if not self.path.parent.is_dir():
                raise InputError(f"the checkpoint's folder {str(self.path.parent)!r} does not exist")
            return {}
        try:
            with open(self.path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                table = dict(archive)
            table.pop("allow_pickle", None)  # NumPy before 2.2 stored that keyword as an array
            header = json.loads(str(table.pop("header")))
            version, identity = header["format"], header["identity"]
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{str(self.path)!r} is not a pnsjax checkpoint; name a new file") from None
        if version != _FORMAT:
            raise InputError(f"the checkpoint {str(self.path)!r} is from another release; name a new file")
        changed = [name for name, digest in self.identity.items() if identity.get(name) != digest]
        if changed:
            raise InputError(
                f"the checkpoint {str(self.path)!r} is from other {' and '.join(changed)}; name a new file"
            )
        return table

    def write(self, table: Table) -> None:
        if is_first_host():
            header = np.array(json.dumps({"format": _FORMAT, "identity": self.identity}))
            with atomic_file(self.path) as scratch, open(scratch, "wb") as file:
                np.savez(file, allow_pickle=False, header=header, **table)

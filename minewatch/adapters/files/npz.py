"""Arrays of numbers from numpy's npz format, with no pickles."""

import math
import warnings
import zipfile
from collections.abc import Container
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from minewatch.adapters.files.text_files import open_bytes
from minewatch.errors import InputError


def read_arrays(path: Path, names: Container[str], most: int) -> dict[str, np.ndarray]:
    """Those of `names` that the file holds, in any case, as floats. None may have more than `most` values."""
    with open_bytes(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                parts = {name.lower().removesuffix(".npy"): name for name in archive.namelist()}
                return {name: _array(archive, name, part, most) for name, part in parts.items() if name in names}
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        # zipfile, its decompressors and numpy's header parser each raise errors of their own.
        except Exception:
            raise InputError(f"{path}: is not an npz file of numbers: write it with numpy.savez") from None


def _array(archive: zipfile.ZipFile, name: str, part: str, most: int) -> np.ndarray:
    """Its header is checked first, since numpy would set aside whatever memory that asks for."""
    with archive.open(part) as file, warnings.catch_warnings(action="ignore"):
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
        if math.prod(shape) > most:
            raise InputError(f"`{name}` has the shape {shape}, and the limit is {most:,} nodes: space them wider")
        if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize > archive.getinfo(part).file_size:
            raise ValueError("not the numbers that its header promises")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False), dtype=float)

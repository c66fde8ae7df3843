"""Turns a MATLAB file on standard input into an `.npz` archive on standard output.

It runs as a script in a process of its own, since `loadmat` and HDF5 can crash on a damaged file.
Names are `struct.field`, and the arrays of a sparse matrix are `name/array`.
"""

import importlib
import io
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
_NOT_NUMBERS = np.array("")  # stands for text, a cell or an object


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if scipy.sparse.issparse(value):
        if value.format == "coo":
            parts = {"row": value.row, "col": value.col}
        else:
            parts = {"indices": value.indices, "indptr": value.indptr}
        parts.update(format=value.format, shape=value.shape, data=_numbers(value.data))
        yield from ((f"{name}/{key}", part) for key, part in parts.items())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, _numbers(value)
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1 > name.count("."):
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value.flat[0][field])
    elif not name.startswith("__"):  # those are about the file
        yield name, _NOT_NUMBERS


def _numbers(array: Any) -> Any:
    """MATLAB stores whole doubles as small integers."""
    return array.astype(float) if array.dtype.kind in "biu" and array.itemsize < 8 else array


class _Hdf5:
    """Version 7.3. Arrays are stored transposed, and a sparse matrix is a group of its columns."""

    def __init__(self, h5py: Any, limit: int):
        self._h5py, self._left = h5py, limit

    def variables(self, group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name in group:
            if name.startswith("#"):  # the contents of cells and objects
                continue
            item = self._member(group, name)
            kind = item.attrs.get("MATLAB_class", b"double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind == "struct" and not prefix and isinstance(item, self._h5py.Group):
                yield from self.variables(item, f"{name}.")
            elif item.attrs.get("MATLAB_empty"):
                continue
            elif not _NUMERIC.fullmatch(kind):
                yield prefix + name, _NOT_NUMBERS
            elif "MATLAB_sparse" in item.attrs:
                yield prefix + name, self._sparse(item)
            elif isinstance(item, self._h5py.Dataset):
                yield prefix + name, self._read(item).T

    def _member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise ValueError(f"{name} is a link, which is not followed")
        return group[name]

    def _read(self, dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} is stored in another file, which is not opened")
        self._left -= dataset.size * dataset.dtype.itemsize
        if self._left < 0:
            raise ValueError("it holds more bytes than the limit for its size and free memory")
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _sparse(self, group: Any) -> Any:
        """One without entries has only `jc`. The caller checks the indices."""
        data, rows, starts = (
            self._read(self._member(group, name)).ravel() if name in group else np.zeros(0)
            for name in ("data", "ir", "jc")
        )
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)


def main() -> None:
    data, limit = sys.stdin.buffer.read(), int(sys.argv[1])
    h5py = importlib.import_module("h5py") if data.startswith(b"MATLAB 7.3") else None
    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as statm:
            most = int(statm.read().split()[0]) * resource.getpagesize() + 4 * limit
        if resource.getrlimit(resource.RLIMIT_AS)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
    if h5py:
        variables = dict(_Hdf5(h5py, limit).variables(h5py.File(io.BytesIO(data), "r")))
    else:
        variables = scipy.io.loadmat(io.BytesIO(data))
    arrays = {key: a for name, value in variables.items() for key, a in _arrays(name, value)}
    archive = io.BytesIO()
    np.savez(archive, **{f"_{key}": array for key, array in arrays.items()})
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    main()

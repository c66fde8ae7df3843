"""Turns a MATLAB file on standard input into an `.npz` archive on standard output.

It runs as a script in a process of its own, since `loadmat` can crash on a damaged file.
Names are `struct.field`, and the arrays of a sparse matrix are `name/array`.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse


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
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names if "." not in name else ():
            yield from _arrays(f"{name}.{field}", value.flat[0][field])


def _numbers(array: Any) -> Any:
    """MATLAB stores whole doubles as small integers."""
    return array.astype(float) if array.dtype.kind in "biu" and array.itemsize < 8 else array


def main() -> None:
    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as statm:
            most = int(statm.read().split()[0]) * resource.getpagesize() + 4 * int(sys.argv[1])
        if resource.getrlimit(resource.RLIMIT_AS)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
    variables = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))
    arrays = {key: a for name, value in variables.items() for key, a in _arrays(name, value)}
    archive = io.BytesIO()
    np.savez(archive, **{f"_{key}": array for key, array in arrays.items()})
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    main()

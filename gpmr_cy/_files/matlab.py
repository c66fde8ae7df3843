"""MATLAB files read by SciPy or h5py in a separate process."""

import os
import struct
import subprocess
import sys
from collections import defaultdict
from importlib.util import find_spec
from typing import Any

from .. import _watch as watch
from .._extras import missing_extra
from . import matlab_worker, numpy_files, unpack
from .contents import FormatError

_MOST_SECONDS = 600
_LEAST_SECONDS = 1.5  # starting Python takes nearly this, which no file is to blame for


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI", b"")


def could_be_version_4(data: bytes) -> bool:
    """Version 4 has no magic number. It starts with a small type code, the shape, a flag for
    complex values, and the length of a short name that follows."""
    headers = (struct.unpack_from(f"{order}5I", data) for order in "<>" if len(data) > 20)
    return any(
        code < 5000 and is_complex < 2 and 1 < length < 80 and data[20:21].isalpha()
        for code, _, _, is_complex, length in headers
    )


def read_variables(data: bytes, limit: int) -> dict[str, Any]:
    """The variables, and the fields of structures as `name.field`."""
    if data.startswith(b"MATLAB 7.3") and not find_spec("h5py"):
        raise FormatError(f"it is of MATLAB 7.3, and {missing_extra('h5py', 'matlab')}")
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-W", "ignore", matlab_worker.__file__, str(limit)],
            input=data,
            capture_output=True,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=min(_MOST_SECONDS, max(_LEAST_SECONDS, watch.current().seconds_left)),
        )
    except subprocess.TimeoutExpired:
        watch.check()
        raise FormatError(f"this MATLAB file took over {_MOST_SECONDS} s to read") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "a crash"
        raise FormatError(f"this MATLAB file is truncated, damaged or too large ({cause})")
    variables: dict[str, Any] = {}
    sparse: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in numpy_files.read_arrays(unpack.zip_members(done.stdout, 4 * limit)).items():
        name, _, part = key[1:].partition("/")
        if part:
            sparse[name][part] = array
        else:
            variables[name] = array
    return variables | {name: numpy_files.sparse_from(parts) for name, parts in sparse.items()}

"""A strict stand-in for the few parts of CuPy that the backend uses.

Kernels are the real source, compiled by a C++ compiler over `emulator.h`. Where CuPy would
silently misread an argument, this raises; and it counts launches, transfers, and the
steps that wait for each other: one for each launch, and one more for each barrier of a block.
"""

import collections
import ctypes
import functools
import hashlib
import subprocess
import tempfile
import threading
import types
import weakref
from pathlib import Path

import numpy as np

_ONE_AT_A_TIME = threading.Lock()
_BUILDS = tempfile.TemporaryDirectory(prefix="gpmr-emulator-")
counts = collections.Counter()
memory = types.SimpleNamespace(used=0, limit=0, device=0)


class OutOfMemoryError(MemoryError):
    pass


def _release(size):
    memory.used -= size


def _allocated(host):
    if memory.limit and memory.used + host.nbytes > memory.limit:
        raise OutOfMemoryError(f"Out of memory allocating {host.nbytes} bytes")
    host = np.array(host, order="C")
    memory.used += host.nbytes
    weakref.finalize(host, _release, host.nbytes)
    return ndarray(host, memory.device)


def _unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    return value._host if isinstance(value, ndarray) else value


class ndarray:
    def __init__(self, host, device):
        self._host = host
        self.device = types.SimpleNamespace(id=device)
        self.data = types.SimpleNamespace(ptr=host.ctypes.data)
        self.shape, self.dtype = host.shape, host.dtype

    def _view(self, host):
        return ndarray(host, self.device.id)

    real = property(lambda self: self._view(self._host.real))
    imag = property(lambda self: self._view(self._host.imag))

    def __len__(self):
        return len(self._host)

    def __getitem__(self, key):
        return self._view(
            self._host[*(key if isinstance(key, tuple) else (key,)), ...]
            if key is not ...
            else self._host
        )

    def __setitem__(self, key, value):
        self._host[key] = _unwrapped(value)

    def __iadd__(self, other):
        self._host += _unwrapped(other)
        return self

    def __isub__(self, other):
        self._host -= _unwrapped(other)
        return self

    def __matmul__(self, other):
        return _allocated(self._host @ _unwrapped(other))

    def __bool__(self):
        return bool(self.get())

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_function__(self, function, _, args, kwargs):
        assert function in (np.stack, np.concatenate)
        return _allocated(function(list(map(_unwrapped, args[0])), **kwargs))

    def reshape(self, shape):
        return self._view(self._host.reshape(shape))

    def astype(self, dtype):
        return _allocated(self._host.astype(dtype))

    def __eq__(self, other):
        return _allocated(self._host == _unwrapped(other))

    def copy(self):
        return _allocated(self._host)

    def all(self):
        return _allocated(self._host.all())

    def any(self):
        return _allocated(self._host.any())

    def fill(self, value):
        self._host.fill(value)

    def get(self):
        counts["downloads"] += 1
        counts["bytes downloaded"] += self._host.nbytes
        return self._host.copy()

    def set(self, host):
        assert (host.shape, host.dtype) == (self.shape, self.dtype)
        counts["bytes uploaded"] += host.nbytes
        self._host[...] = host


def empty(shape, dtype):
    """Poisoned, so that reading it before writing shows."""
    return _allocated(np.full(shape, np.nan, dtype))


def zeros(shape, dtype):
    return _allocated(np.zeros(shape, dtype))


def asarray(array):
    if isinstance(array, ndarray):
        return array
    counts["bytes uploaded"] += np.asarray(array).nbytes
    return _allocated(np.asarray(array))


def ascontiguousarray(array, dtype):
    host = _unwrapped(array)
    with np.errstate(all="ignore"):
        return (
            array
            if host.flags.c_contiguous and host.dtype == dtype
            else _allocated(host.astype(dtype))
        )


def isfinite(array):
    return _allocated(np.isfinite(_unwrapped(array)))


def get_default_memory_pool():
    return types.SimpleNamespace(
        get_limit=lambda: 0, used_bytes=lambda: memory.used, free_bytes=lambda: 0
    )


cuda = types.SimpleNamespace(
    runtime=types.SimpleNamespace(
        getDevice=lambda: memory.device, getDeviceCount=lambda: 2, memGetInfo=lambda: (2**33, 2**33)
    ),
    memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    get_current_stream=lambda: types.SimpleNamespace(synchronize=lambda: None),
)


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        self._build = code, options, tuple(name_expressions)

    def get_function(self, name):
        return _Kernel(_library(*self._build), self._build[2].index(name), name)


@functools.cache
def _library(code, options, names):
    exports = "".join(
        f'extern "C" const char *signature{i}() {{ return emulator::signature({name}); }}\n'
        f'extern "C" int launch{i}(unsigned x, unsigned y, unsigned threads, void **args)'
        f" {{ return emulator::launch({name}, x, y, threads, args, {int('float' in name)}); }}\n"
        for i, name in enumerate(names)
    )
    text = f'{code}\nCODE(Complex<float>, "F") CODE(Complex<double>, "D")\n{exports}'
    target = Path(_BUILDS.name, f"{hashlib.sha1(text.encode()).hexdigest()}.so")
    header = Path(__file__).with_name("emulator.h")
    flags = [
        "-O1",
        "-shared",
        "-fPIC",
        "-U_FORTIFY_SOURCE",
        "-fvisibility-inlines-hidden",
        "-fno-gnu-unique",
    ]
    command = ["g++", *options, *flags, "-include", header, "-x", "c++", "-", "-o", target]
    subprocess.run(command, input=text.encode(), check=True)
    return ctypes.PyDLL(target)


class _Kernel:
    def __init__(self, library, number, name):
        self.name, self._launch = name, library[f"launch{number}"]
        describe = library[f"signature{number}"]
        describe.restype = ctypes.c_char_p
        self._codes = describe().decode().split()

    def __call__(self, grid, block, args):
        x, y = (*grid, 1)[:2]
        if not (isinstance(args, tuple) and block == (256,) and x > 0 and 0 < y < 2**16):
            raise ValueError(f"{self.name}: invalid launch {grid}, {block}")
        values = [self._checked(code, arg) for code, arg in zip(self._codes, args, strict=True)]
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        counts["launches"] += 1
        with _ONE_AT_A_TIME:
            if not (stretches := self._launch(x, y, block[0], pointers)):
                raise RuntimeError(f"{self.name}: threads diverged at a barrier or a shuffle")
        counts["serial steps"] += stretches

    def _checked(self, code, arg):
        kind = ndarray if code.startswith("*") else np.generic
        if not isinstance(arg, kind) or arg.dtype != np.dtype(code[-1]):
            raise TypeError(f"{self.name} needs {code}, not {type(arg).__name__} {arg!r}")
        if kind is np.generic:
            return np.array(arg)
        if not arg._host.flags.c_contiguous or arg.device.id != memory.device:
            raise TypeError(f"{self.name} got an array that is strided or on another device")
        return np.array(arg.data.ptr, np.uint64)

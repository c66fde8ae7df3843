"""Output files that are checked before the work, and appear whole or not at all."""

import gzip
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._data.numbers import parts
from .._types import Array

STANDARD_STREAM = "-"


class Output:
    """A place to write to. Raises `ValueError` at once if that would fail or destroy an input."""

    def __init__(self, path: str | os.PathLike[str], inputs: Iterable[str | None] = ()):
        self.name = os.fspath(path)
        self._path = path = Path(path)
        if self.name == STANDARD_STREAM:
            return
        if path.is_dir() or self.name.endswith(os.sep):
            raise ValueError(f"cannot write {self.name}: it is a directory")
        self._is_stream = path.exists() and not path.is_file()
        if self._is_stream:
            return
        if path.exists() and any(i and os.path.exists(i) and path.samefile(i) for i in inputs):
            raise ValueError(f"will not write {self.name}: it is one of the input files")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"cannot write {self.name}: it is read-only")
        self._path = path.resolve()
        try:
            self._draft(b"").unlink()
        except OSError as error:
            raise ValueError(f"cannot write {self.name}: {error.strerror}") from None

    def _draft(self, data: bytes) -> Path:
        draft = self._path.with_name(f".gpmr-{secrets.token_hex(6)}.part")
        with open(draft, "xb") as file:
            try:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            except BaseException:
                draft.unlink()
                raise
        return draft

    def write(self, data: bytes) -> None:
        if self.name == STANDARD_STREAM:
            sys.stdout.flush()
            sys.stdout.buffer.write(data)
            return
        if self._is_stream:
            self._path.write_bytes(data)
            return
        draft = self._draft(data)
        try:
            if self._path.exists():
                shutil.copymode(self._path, draft)
            os.replace(draft, self._path)
        finally:
            draft.unlink(missing_ok=True)


def write_vector(output: Output, vector: Array) -> None:
    """As `.npy` or `.mtx` by the extension, or else as a column of text; `.gz` compresses."""
    name = output.name.lower().removesuffix(".gz")
    if name.endswith(".npy"):
        buffer = io.BytesIO()
        np.save(buffer, vector, allow_pickle=False)
        data = buffer.getvalue()
    else:
        entries = [parts(entry) for entry in vector.tolist()]
        is_complex = any(imag is not None for _, imag in entries)
        if name.endswith((".mtx", ".mm")):
            field = "complex" if is_complex else "real"
            lines = [f"%%MatrixMarket matrix array {field} general", f"{len(vector)} 1"]
            lines += [f"{re!s} {im!s}" if is_complex else str(re) for re, im in entries]
        else:
            lines = [f"{re!s}{_signed(im)}j" if is_complex else str(re) for re, im in entries]
        data = "".join(f"{line}\n" for line in lines).encode()
    output.write(gzip.compress(data) if output.name.lower().endswith(".gz") else data)


def _signed(number: Any) -> str:
    return text if (text := str(number)).startswith("-") else f"+{text}"

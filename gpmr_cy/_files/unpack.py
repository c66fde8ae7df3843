"""Compressed files and archives, opened in memory and under a limit."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from typing import Any

from .. import _machine as machine
from .. import _watch as watch
from .contents import FormatError

FREE_BYTES = 2**28
"""Any file may expand to this; beyond it, to `MOST_EXPANSION` times its size."""
MOST_EXPANSION = 100

_DAMAGED = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}


def most_bytes() -> int:
    """Of any contents. Parsing takes several times as much again."""
    return machine.free_memory() // 4


def byte_limit(file_size: int) -> int:
    """What a file may expand to."""
    return min(max(FREE_BYTES, MOST_EXPANSION * file_size), most_bytes())


def too_large(limit: int) -> FormatError:
    return FormatError(f"it holds more than {limit} bytes, the limit for its size and free memory")


def read_limited(stream: Any, limit: int) -> bytes:
    pieces, size = [], 0
    for piece in watch.paced(iter(lambda: stream.read(2**22), b""), 1):
        pieces.append(piece)
        if (size := size + len(piece)) > limit:
            raise too_large(limit)
    return b"".join(pieces)


def decompressed(data: bytes, limit: int) -> bytes:
    """Undoes two layers at most: browsers sometimes compress a download again."""
    for _ in range(2):
        opener = next((f for magic, f in _OPENERS.items() if data.startswith(magic)), None)
        try:
            data = read_limited(opener(io.BytesIO(data)), limit) if opener else data
        except (FormatError, watch.OutOfTimeError):
            raise
        except _DAMAGED as error:
            raise FormatError(f"its compressed data are truncated or damaged ({error})") from None
    return data


def tar_members(data: bytes) -> dict[str, bytes]:
    """The regular files."""
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            files = [member for member in archive if member.isreg() and not member.issparse()]
            if not data[archive.offset :].startswith(bytes(512)):
                raise EOFError("it has no end marker")
    except _DAMAGED as error:
        raise FormatError(f"the archive is truncated or damaged ({error})") from None
    return {file.name: data[file.offset_data : file.offset_data + file.size] for file in files}


def zip_members(data: bytes, limit: int) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= limit:
                return {
                    name: read_limited(archive.open(name), limit) for name in archive.namelist()
                }
    except watch.OutOfTimeError:
        raise
    except (*_DAMAGED, RuntimeError, OverflowError) as error:
        raise FormatError(f"the archive is truncated or damaged ({error})") from None
    raise too_large(limit)

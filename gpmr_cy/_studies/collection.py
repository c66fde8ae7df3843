"""Finding the paper's matrices on disk, and fetching them from the SuiteSparse collection."""

import http.client
import os
import urllib.request
from collections.abc import Sequence
from pathlib import Path

from .._files import Output, read_matrix, unpack

DEFAULT_URL = "https://sparse.tamu.edu"
_SUFFIXES = (".mtx.gz", ".mtx", ".tar.gz", ".mat", ".rb", ".mtx.bz2", ".npz")
_TIMEOUT = 60

TABLE = {
    "sherman5": ("HB", 25, 20),
    "powersim": ("LiuWenzhuo", 141, 101),
    "Ill_Stokes": ("Szczerba", 59, 54),
    "sme3Dc": ("FEMLAB", 127, 78),
    "rma10": ("Bova", 48, 41),
    "ecl32": ("Sanghavi", 58, 42),
    "venkat50": ("Simon", 48, 35),
    "poisson3Db": ("FEMLAB", 56, 50),
    "ifiss_mat": ("Embree", 42, 33),
    "hcircuit": ("Hamm", 47, 37),
    "PR02R": ("Fluorem", 97, 68),
    "scircuit": ("Hamm", 48, 24),
    "transient": ("Freescale", 567, 470),
    "ohne2": ("Schenk_ISEI", 50, 39),
    "thermomech_dK": ("Botonakis", 128, 84),
    "marine1": ("Martin", 84, 60),
    "Freescale1": ("Freescale", 456, 344),
}
"""The paper's table: each matrix's group, and the iterations published for GMRES and GPMR."""

SADDLE = ("well1033", "illc1033")
LINEAR_PROGRAMS = ("lp_czprob", "lp_d6cube", "lp_e226", "lp_osa_07")
GROUPS = (
    {name: row[0] for name, row in TABLE.items()}
    | dict.fromkeys(SADDLE, "HB")
    | dict.fromkeys(LINEAR_PROGRAMS, "LPnetlib")
)


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpmr-cy"


def find(name: str, folders: Sequence[Path]) -> Path | None:
    places = (place for folder in folders for place in (folder, folder / name))
    paths = (place / f"{name}{suffix}" for place in places for suffix in _SUFFIXES)
    return next(filter(Path.is_file, paths), None)


def download(name: str, cache: Path, base_url: str) -> Path:
    """The archive enters the cache only once it has been read. Raises `ValueError` if not."""
    if not base_url.startswith(("http://", "https://")):
        raise ValueError(f"the collection's address must be http or https, not {base_url!r}")
    url = f"{base_url.rstrip('/')}/MM/{GROUPS[name]}/{name}.tar.gz"
    cache.mkdir(parents=True, exist_ok=True)
    unchecked = cache / f".{name}.{os.getpid()}.unchecked"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            Output(unchecked).write(unpack.read_limited(response, unpack.byte_limit(2**40)))
        read_matrix(unchecked)
        return unchecked.replace(cache / f"{name}.tar.gz")
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = str(error).removeprefix(f"{unchecked}: ")
        raise ValueError(f"could not download {url}: {cause}") from None
    finally:
        unchecked.unlink(missing_ok=True)

"""Finding the system among the members of an archive."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from .contents import FormatError

_NOTES = re.compile(
    r"(readme|licen[cs]e|copying|notice|notes?|changelog|citation|authors|thumbs)\b.*"
    r"|.*\.(md|rst|pdf|html?|tex|bib|png|jpe?g|svg|ini|log|py|jl|sh)",
    re.IGNORECASE,
).fullmatch
_RIGHT_HAND_SIDES = "b", "d", "rhs"


def _stem(name: str) -> str:
    plain = re.sub(r"\.(gz|bz2|xz)$", "", PurePosixPath(name).name)
    return plain.rpartition(".")[0] or plain


def system_in(names: Iterable[str]) -> tuple[str, str | None]:
    """The member with the matrix, and that with its right-hand side.

    The collection names them `NAME.ext` and `NAME_b.ext`, with more files `NAME_*` and notes in
    `NAME.txt`. So text files count only where there is nothing else.
    """
    files = sorted(name for name in names if not name.endswith("/"))
    data = [
        name
        for name in files
        if not ((path := PurePosixPath(name)).name.startswith(".") or _NOTES(path.name))
        and "__MACOSX" not in path.parts
    ]
    data.sort(key=lambda name: name.endswith(".txt"))
    others = [name for name in data if _stem(name).lower() not in _RIGHT_HAND_SIDES] or data
    others = [name for name in others if not name.endswith(".txt")] or others
    main = min(others, key=lambda name: len(_stem(name)), default="")
    if not main or not all(n == main or _stem(n).startswith(f"{_stem(main)}_") for n in others):
        raise not_one_matrix(files)
    stems = f"{_stem(main).lower()}_b", *_RIGHT_HAND_SIDES
    found = (
        name for stem in stems for name in data if name != main and _stem(name).lower() == stem
    )
    return main, next(found, None)


def not_one_matrix(names: Iterable[str]) -> FormatError:
    found = ", ".join(sorted(names)[:8]) or "nothing"
    return FormatError(f"expected one matrix in the archive, but found {found}")

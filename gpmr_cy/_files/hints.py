"""What the user says about a file, where its content leaves a doubt."""

from dataclasses import dataclass

from .._data.limits import check_count
from .float_formats import FORMATS

CHOICES = {
    "layout": ("dense", "triplets", "triplets0", "triplets1"),
    "labels": ("none", "header", "index", "both"),
    "decimal": ("point", "comma"),
    "scalar_type": tuple(FORMATS),
}


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The first four are described by `read_matrix`. The rest is what the caller knows."""

    layout: str | None = None
    labels: str | None = None
    decimal: str | None = None
    scalar_type: str | None = None
    wants_vector: bool = False
    size: int | None = None
    """The length that the vector must have."""
    is_square: bool = False
    """Whether the matrix must be."""
    is_block: bool = False
    """Whether it may well have a single row or column."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        check_count(self.size, "size", 0)

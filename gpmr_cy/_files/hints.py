"""What the user says about a file, where its content leaves a doubt."""

from dataclasses import dataclass

from .float_formats import FORMATS

SCALAR_TYPES = tuple(FORMATS)


@dataclass(frozen=True)
class Hints:
    scalar_type: str | None = None

    def __post_init__(self) -> None:
        if self.scalar_type not in (None, *SCALAR_TYPES):
            raise ValueError(
                f"scalar_type must be one of {', '.join(SCALAR_TYPES)}, not {self.scalar_type!r}"
            )

"""What the user and the front allow the planner to choose."""

from dataclasses import dataclass

from .._blocks import FieldSplit


@dataclass(frozen=True, kw_only=True)
class Constraints:
    given: FieldSplit
    """The operator's own solves."""
    is_requested: tuple[bool, bool] = False, False
    """Whether the user has named each of them. A plan then keeps it, and the user's fields."""
    prefers_exact: bool = False
    """Whether an option is about exact blocks, or the numbers are too wide for the estimates."""
    is_wide: bool = False
    """Whether the solve has more digits than doubles."""
    has_fields: bool = True
    """False for one matrix whose halves are ours to find."""
    allows_inexact: bool = True
    """For such a matrix. If not, it is bisected even where whole factors would be cheaper."""
    keeps_blocks: bool = True
    """Whether GPMR is to run on the given blocks wherever they suit it, whatever else would."""

    @property
    def allows_direct(self) -> bool:
        """Whether the factors of the whole matrix are a plan before all others have failed."""
        return self.allows_inexact and not (self.prefers_exact or any(self.is_requested))

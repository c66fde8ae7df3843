"""The systems that the methods solve. Their right-hand sides have norm one."""

from collections.abc import Callable
from dataclasses import dataclass

from .._backends import Map
from .._data.types import Pair, Scalar, Vector


@dataclass
class Form:
    """The blocks that every form has.

    `lift` turns a solution of the form into an increment for `System.advance`.
    """

    A: Map
    B: Map
    lam: Scalar
    mu: Scalar
    b: Vector
    c: Vector
    lift: Callable[[Pair], Pair]

    @property
    def sizes(self) -> tuple[int, int]:
        return self.A.shape


@dataclass
class StandardForm(Form):
    """`[lam*I A; B mu*I] [x; y] = [b; c]`, the system of the paper."""

    on_interface: bool = False

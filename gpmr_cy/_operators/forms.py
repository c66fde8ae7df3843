"""The systems that the methods solve. Their right-hand sides have norm one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._backends import Backend, Map
from .._types import Pair, Scalar, Vector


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

    @property
    def shifts(self) -> tuple[Scalar, Scalar]:
        return self.lam, self.mu


@dataclass
class StandardForm(Form):
    """`[lam*I A; B mu*I] [x; y] = [b; c]`, the system of the paper."""

    on_interface: bool = False


@dataclass
class SplitForm(Form):
    """The user's own `A` and `B`, for methods that apply the block solves themselves.

    A solve that is None is the identity. For a `flexible` block the solution is wanted as a
    combination of the solves' outputs, and for any other as one of their inputs. `products`
    has the blocks whose product with an output is not known to be the input.
    """

    solves: Sequence[Map | None]
    products: Sequence[Map | None]
    flexible: Sequence[bool]
    probes: dict[int, Vector]
    """The solves of the normalised halves of the right-hand side, where already made."""

    def solved(self, backend: Backend, inputs: Sequence[Vector | None]) -> list[Vector]:
        """The solve of each input that is not None. The first inputs must be positive
        multiples of `b` and `c`."""
        known, self.probes = self.probes, {}
        maps = [None if inputs[i] is None or i in known else self.solves[i] for i in range(2)]
        outputs = backend.applied(maps, inputs)
        for i, probe in known.items():
            if inputs[i] is not None:
                outputs[i] = backend.zeros(len(probe))
                backend.add(outputs[i], backend.norm(inputs[i]), probe)
        return outputs


class Stacked(Map):
    """A standard form as one matrix, on vectors `(x, y)` of full length."""

    def __init__(self, form: StandardForm):
        self.form = form
        self.shape = (sum(form.sizes), sum(form.sizes))
        self.work = form.A.work + form.B.work + self.shape[0]

    def apply(self, backend: Backend, x: Vector, out: Vector) -> None:
        form, m = self.form, self.form.sizes[0]
        backend.apply([(form.A, x[m:], out[:m]), (form.B, x[:m], out[m:])])
        backend.add(out[:m], form.lam, x[:m])
        backend.add(out[m:], form.mu, x[m:])


def joined(backend: Backend, x: Vector, y: Vector) -> Vector:
    """`(x, y)` as one vector."""
    whole = backend.zeros(len(x) + len(y))
    backend.assign(whole[: len(x)], x)
    backend.assign(whole[len(x) :], y)
    return whole

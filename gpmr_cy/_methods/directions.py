"""From vectors of a split form's residual space to search directions, by its block solves.

In turn, the solves for `(p, q)` are block triangular:

    y = N_solve(q / mu)        x = M_solve((p - A y) / lam),

or in the other order.
"""

from collections.abc import Sequence

from .._backends import Backend
from .._operators.forms import SplitForm
from .._types import Pair, Vector


def directions(
    backend: Backend, form: SplitForm, ws: Sequence[Vector], outs: Sequence[Vector], in_turn: bool
) -> list[Pair]:
    """`outs` get their images under the whole matrix. All have the halves one after the other."""
    m = form.sizes[0]
    inputs, images = ([[w[:m], w[m:]] for w in own] for own in (ws, outs))
    outputs: list[dict[int, Vector]] = [{} for _ in ws]
    for sides in [[side] for side in form.order] if in_turn else [[0, 1]]:
        for v, z, image in zip(inputs, outputs, images, strict=True) if in_turn else ():
            (side,) = sides
            factor = 1 / (form.shifts[side] or 1)
            if z or factor != 1:
                v[side] = backend.multiple(factor, v[side])
            if z:
                backend.add(v[side], -factor, image[side])
        _solve(backend, form, sides, inputs, outputs)
        backend.apply_to_all(
            [(form.B, form.A)[side] for side in sides],
            [[z[side] for side in sides] for z in outputs],
            [[image[1 - side] for side in sides] for image in images],
        )
    found = []
    for v, z, image in zip(inputs, outputs, images, strict=True):
        x, y = (z[side] if half.keeps_outputs else v[side] for side, half in enumerate(form.halves))
        found.append((x, y))
        for side, direction in enumerate((x, y)):
            product, shift = form.halves[side].product, form.shifts[side]
            if product and shift == 1:
                product.add_to(backend, direction, image[side], image[side])
            elif shift != 0:
                backend.add(image[side], shift, *backend.applied([product], [direction]))
    return found


def _solve(
    backend: Backend,
    form: SplitForm,
    sides: Sequence[int],
    inputs: Sequence[Sequence[Vector]],
    outputs: Sequence[dict[int, Vector]],
) -> None:
    if form.probes:  # there is one vector then, and it is the first of a cycle
        outputs[0].update(form.solved(backend, {side: inputs[0][side] for side in sides}))
        return
    solves = [form.halves[side].solve for side in sides]
    solved = backend.applied_to_all(solves, [[v[side] for side in sides] for v in inputs])
    for z, own in zip(outputs, solved, strict=True):
        z.update(zip(sides, own, strict=True))

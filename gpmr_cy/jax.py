"""Sparse solves that JAX can differentiate, compile and batch. It needs the extra ``jax``."""

from typing import Any

from ._autodiff.arguments import Arguments, check_shapes, stored
from ._autodiff.host import Call, ConvergenceError, SolveStatus, status_of
from ._autodiff.kept import clear_cache, limit_cache
from ._autodiff.primitive import jnp, solve_p
from ._data.limits import check_flag
from ._foreign.storage import is_jax_sparse, stored_by_jax

__all__ = ["ConvergenceError", "SolveStatus", "clear_cache", "limit_cache", "solve"]


def solve(K: Any, d: Any, *, return_status: bool = False, **options: Any) -> Any:
    """Solve ``K z = d`` on the CPU, with derivatives of any order in the values of `K` and in `d`.

    Parameters
    ----------
    K : BCOO, BCSR, array, SciPy's sparse matrix or tuple
        A tuple is ``(values, (rows, columns))`` or ``(values, indices, indptr)``.
    d : array
        A vector, or columns.
    return_status : bool
        Whether to return a `SolveStatus` too. A failure then gives NaN without a word.
    **options
        The other arguments of `MatrixSolver`. They must not be traced.

    Returns
    -------
    z : array
        With the shape of `d`.

    Raises
    ------
    ConvergenceError
        If this solve fails, or one for a derivative. Under ``jit`` or ``scan`` that gives NaN and
        a `ConvergenceWarning` instead.
    """
    check_flag(return_status, "return_status")
    d = jnp.asarray(d)
    storage, arrays = stored_by_jax(K) if is_jax_sparse(K) else stored(K, d, jnp.asarray)
    check_shapes(storage, arrays, d)
    values, *indices = map(jnp.asarray, arrays)
    dtype = jnp.promote_types(jnp.result_type(values, d, float), jnp.float32)
    values = values.astype(dtype if jnp.iscomplexobj(values) else jnp.finfo(dtype).dtype)
    call = Call(storage, Arguments(options, jnp.finfo(dtype).bits == 32), return_status)
    z, figures = solve_p.bind(d.astype(dtype).reshape(len(d), -1), values, *indices, call=call)
    z = z.reshape(d.shape)
    return (z, status_of(figures, d)) if return_status else z

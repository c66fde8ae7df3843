"""Sparse solves that PyTorch can differentiate and batch. It needs the extra ``torch``."""

from typing import Any

from ._autodiff.arguments import Arguments, check_shapes, stored
from ._autodiff.function import Solve, torch
from ._autodiff.host import Call, ConvergenceError, SolveStatus, status_of
from ._autodiff.kept import clear_cache, limit_cache
from ._autodiff.sparse_tensors import stored_by_torch
from ._data.limits import check_flag

__all__ = ["ConvergenceError", "SolveStatus", "clear_cache", "limit_cache", "solve"]


def solve(K: Any, d: Any, *, return_status: bool = False, **options: Any) -> Any:
    """Solve ``K z = d`` on the CPU, with derivatives of any order in the values of `K` and in `d`.

    Parameters
    ----------
    K : tensor, SciPy's sparse matrix or tuple
        A tensor is COO, CSR or dense. A tuple is ``(values, (rows, columns))`` or
        ``(values, indices, indptr)``, and serves where PyTorch's sparse tensors do not: in second
        derivatives, forward mode and ``torch.func``.
    d : tensor
        A vector, or columns.
    return_status : bool
        Whether to return a `SolveStatus` too. A failure then gives NaN without a word.
    **options
        The other arguments of `MatrixSolver`.

    Returns
    -------
    z : tensor
        With the shape of `d`.

    Raises
    ------
    ConvergenceError
        If this solve fails, or one for a derivative.
    """
    if torch.compiler.is_compiling():  # it would trace into the solver, as if that were its own
        return torch.compiler.disable(solve)(K, d, return_status=return_status, **options)
    check_flag(return_status, "return_status")
    d = torch.as_tensor(d)
    is_sparse = isinstance(K, torch.Tensor) and K.layout != torch.strided
    storage, arrays = stored_by_torch(K) if is_sparse else stored(K, d, torch.as_tensor)
    check_shapes(storage, arrays, d)
    values, *indices = arrays
    dtype = torch.promote_types(torch.promote_types(values.dtype, d.dtype), torch.float32)
    values = values.to(dtype if values.is_complex() else dtype.to_real())
    call = Call(storage, Arguments(options, dtype.to_real() == torch.float32), return_status)
    columns = d.to(dtype).reshape(len(d), -1)
    z, figures = Solve.apply(call, torch.empty(0), columns, values, *indices)
    z = z.reshape(d.shape)
    return (z, status_of(figures, d)) if return_status else z

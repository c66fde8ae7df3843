"""Givens QR and triangular solves for the small projected problem.

The fused type includes `object`, so gmpy2 numbers run the same recurrences. These calls are too
short and too frequent to pay for memoryviews, so arrays are plain addresses, and `zero`, a number
of their type, selects the code.

`rotations.pxd` has the factorisation. The triangle `R` is packed by columns.
"""

cimport numpy as cnp
from arrays cimport kind_of
from rotations cimport (
    Qr, add_column, apply_rotations, boxed, boxed_length, length, magnitude, over, store
)
from scalars cimport floatcomplex

cnp.import_array()

ctypedef fused number:
    float
    double
    floatcomplex
    double complex
    object

cdef enum Task:
    ROTATE, ELIMINATE, BACK, FORWARD, NORM, LARGEST

cdef struct Arrays:  # what a task works on
    void* x  # with the rows of `qr`
    void* R
    Qr qr


cdef inline number get(void* x, Py_ssize_t i, number zero):
    if number is object:
        return <object>(<boxed*>x)[i]
    else:
        return (<number*>x)[i]


cdef inline int put(void* x, Py_ssize_t i, number value) except -1:
    if number is object:
        store(<boxed*>x + i, value)
    else:
        (<number*>x)[i] = value
    return 0


cdef inline number conjugate(number a):
    if number is float or number is double:
        return a
    else:
        return a.conjugate()


cdef object length_of(void* x, Py_ssize_t first, Py_ssize_t stop, number zero):
    if number is object:
        return boxed_length(<boxed*>x, first, stop)
    else:
        return length(<number*>x + first, stop - first)


cdef object largest_of(void* x, Py_ssize_t rows, number zero):
    cdef Py_ssize_t i
    cdef double most = 0
    if number is object:
        return max([abs(get(x, i, zero)) for i in range(rows)])
    else:
        for i in range(rows):
            most = max(most, magnitude((<number*>x)[i]))
        return most


cdef number over_diagonal(number value, void* R, Py_ssize_t at, bint conjugated, number zero):
    cdef number phase = get(R, at, zero)
    cdef double size
    if number is object:
        return value / (conjugate(phase) if conjugated else phase)
    else:
        size = magnitude(phase)
        phase = over(phase, size)
        return over(value, size) / (conjugate(phase) if conjugated else phase)


cdef bint factorise(Task task, Arrays* a, number zero) except -1:
    if number is object:
        if task == ROTATE:
            return apply_rotations(&a.qr, <boxed*>a.x, 0)
        return add_column(&a.qr, <boxed*>a.x)
    else:
        if task == ROTATE:
            return apply_rotations(&a.qr, <number*>a.x, 0)
        return add_column(&a.qr, <number*>a.x)


cdef int solve_backward(void* z, Py_ssize_t rows, void* R, number zero) except -1:
    cdef Py_ssize_t i, j, top
    cdef number known
    for j in range(rows - 1, -1, -1):
        top = j * (j + 1) // 2
        known = over_diagonal(get(z, j, zero), R, top + j, False, zero)
        put[number](z, j, known)
        for i in range(j):
            if number is object:
                put[number](z, i, get(z, i, zero) - get(R, top + i, zero) * known)
            else:  # without their checks for errors, the loop is vectorised
                (<number*>z)[i] = (<number*>z)[i] - (<number*>R)[top + i] * known
    return 0


cdef int solve_forward(void* w, Py_ssize_t rows, void* R, number zero) except -1:
    cdef Py_ssize_t i, j, top
    cdef number total
    for j in range(rows):
        top = j * (j + 1) // 2
        total = get(w, j, zero)
        for i in range(j):
            total = total - conjugate(get(R, top + i, zero)) * get(w, i, zero)
        put[number](w, j, over_diagonal(total, R, top + j, True, zero))
    return 0


cdef object perform(Task task, Arrays* a, number zero):
    cdef Py_ssize_t rows = a.qr.rows
    if task == NORM:
        return length_of(a.x, 0, rows, zero)
    if task == LARGEST:
        return largest_of(a.x, rows, zero)
    if task == BACK:
        solve_backward(a.x, rows, a.R, zero)
    elif task == FORWARD:
        solve_forward(a.x, rows, a.R, zero)
    elif factorise(task, a, zero):
        return a.qr.count, length_of(a.qr.t, a.qr.rank, rows, zero)


cdef void* address(cnp.ndarray array, int type_number, Py_ssize_t least) except? NULL:
    if cnp.PyArray_TYPE(array) != type_number or not cnp.PyArray_ISCARRAY(array):
        raise TypeError("expected contiguous arrays of one type")
    if cnp.PyArray_SIZE(array) < least:
        raise ValueError("an array of the projected problem is too short")
    return cnp.PyArray_DATA(array)


cdef object run(Task task, cnp.ndarray x, Arrays* a):
    a.x, a.qr.rows = address(x, cnp.PyArray_TYPE(x), 0), cnp.PyArray_SIZE(x)
    if a.qr.rows == 0:
        return 0
    if cnp.PyArray_TYPE(x) == cnp.NPY_OBJECT:
        return perform[object](task, a, 0 * x[0])
    cdef int kind = kind_of(x)
    cdef floatcomplex narrow = 0
    cdef double complex wide = 0
    if kind == 0:
        return perform[float](task, a, 0)
    if kind == 1:
        return perform[double](task, a, 0)
    if kind == 2:
        return perform(task, a, narrow)
    return perform(task, a, wide)


cdef int take_rotations(
    Arrays* a, cnp.ndarray x, cnp.ndarray planes, cnp.ndarray rotations, Py_ssize_t room
) except -1:
    a.qr.planes = <Py_ssize_t*>address(planes, cnp.NPY_INTP, 2 * room)
    a.qr.rotations = address(rotations, cnp.PyArray_TYPE(x), 4 * room)
    return 0


def rotate(
    cnp.ndarray column not None, cnp.ndarray planes not None, cnp.ndarray rotations not None,
    Py_ssize_t count,
):
    """Apply the first `count` rotations to `column`, in place."""
    cdef Arrays a
    a.qr.count = count
    take_rotations(&a, column, planes, rotations, count)
    run(ROTATE, column, &a)


def eliminate(
    cnp.ndarray column not None, Py_ssize_t j, cnp.ndarray t not None,
    cnp.ndarray planes not None, cnp.ndarray rotations not None, Py_ssize_t count, negligible,
):
    """Make `column` the column `j` of R, with new rotations that also act on `t`.

    Returns the number of rotations and the norm of `t[j + 1:]`. Returns None,
    with only `column` changed, if the sine of its angle to the earlier columns is
    at most `negligible`. The tables need room for a rotation for each row below `j`.
    """
    cdef Arrays a
    cdef Py_ssize_t rows = cnp.PyArray_SIZE(column)
    if not 0 <= j < rows:
        raise ValueError("the column ends above the diagonal")
    a.qr.negligible, a.qr.boxed_negligible = float(negligible), <boxed>negligible
    a.qr.rank, a.qr.count, a.qr.t = j, count, address(t, cnp.PyArray_TYPE(column), rows)
    take_rotations(&a, column, planes, rotations, count + rows - j - 1)
    return run(ELIMINATE, column, &a)


def substitute(cnp.ndarray z not None, cnp.ndarray R not None, bint adjoint):
    """Overwrite `z` by the solution with the leading part of `R`, or with its adjoint."""
    cdef Arrays a
    cdef Py_ssize_t rows = cnp.PyArray_SIZE(z)
    a.R = address(R, cnp.PyArray_TYPE(z), rows * (rows + 1) // 2)
    run(FORWARD if adjoint else BACK, z, &a)


def norm(cnp.ndarray x not None):
    cdef Arrays a
    return run(NORM, x, &a)


def largest(cnp.ndarray x not None):
    """The largest magnitude."""
    cdef Arrays a
    return run(LARGEST, x, &a)


def growth(cnp.ndarray z not None, cnp.ndarray R not None):
    """`max|R| |inv(R^H) z| / |z|`, with the leading part of `R`: huge if `R z` is nearly zero."""
    cdef Py_ssize_t rows = cnp.PyArray_SIZE(z)
    cdef cnp.ndarray w = cnp.PyArray_NewCopy(z, cnp.NPY_CORDER)
    substitute(w, R, True)
    size = norm(z)
    return size and largest(R[:rows * (rows + 1) // 2]) * norm(w) / size

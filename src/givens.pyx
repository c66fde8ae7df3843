"""Givens QR and triangular solves for the small projected problem.

The fused type includes `object`, so gmpy2 numbers run the same recurrences. These calls are too
short and too frequent to pay for memoryviews, so arrays are plain addresses, and `zero`, a number
of their type, selects the code.

Rotation `i` acts on the rows `planes[2i]` and `planes[2i + 1]` through the 2x2 matrix that starts
at `rotations[4i]`. The triangle `R` is packed by columns.
"""

cimport numpy as cnp
from arrays cimport kind_of
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.math cimport hypot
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
    void* x
    Py_ssize_t rows  # of x
    void* t  # the right-hand side, or for a solve the triangle
    Py_ssize_t* planes
    void* rotations
    Py_ssize_t count  # of rotations so far
    Py_ssize_t rank


cdef inline number get(void* x, Py_ssize_t i, number zero):
    if number is object:
        return <object>(<PyObject**>x)[i]
    else:
        return (<number*>x)[i]


cdef inline int put(void* x, Py_ssize_t i, number value) except -1:
    if number is object:
        Py_INCREF(value)
        Py_XDECREF((<PyObject**>x)[i])
        (<PyObject**>x)[i] = <PyObject*>value
    else:
        (<number*>x)[i] = value
    return 0


cdef inline number conjugate(number a):
    if number is float or number is double:
        return a
    else:
        return a.conjugate()


cdef number divided(number a, r):
    """`a / r` for real `r`; complex division would square `r`."""
    if number is object or number is float or number is double:
        return a / r
    else:
        return complex(a.real / r, a.imag / r)


cdef inline double magnitude(number a) noexcept:
    if number is float or number is double:
        return abs(a)
    elif number is object:
        return 0  # beyond doubles, its callers keep to gmpy2
    else:
        return hypot(a.real, a.imag)


cdef object length(void* x, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t step, number zero):
    """The norm of `x[first:stop:step]`, safe from overflow and underflow."""
    cdef Py_ssize_t i = first
    cdef double total = 0
    if number is object:
        return sum([abs(get(x, i, zero)) ** 2 for i in range(first, stop, step)], abs(zero)) ** 0.5
    else:
        while i < stop:
            total = hypot(total, magnitude(get(x, i, zero)))
            i += step
        return total


cdef object largest_of(void* x, Py_ssize_t rows, number zero):
    cdef Py_ssize_t i
    cdef double most = 0
    if number is object:
        return max([abs(get(x, i, zero)) for i in range(rows)])
    else:
        for i in range(rows):
            most = max(most, magnitude(get(x, i, zero)))
        return most


cdef int apply_rotations(Arrays* a, void* x, Py_ssize_t first, number zero) except -1:
    cdef Py_ssize_t i, top, bottom
    cdef number p, q
    cdef void* G = a.rotations
    for i in range(first, a.count):
        top, bottom = a.planes[2 * i], a.planes[2 * i + 1]
        if not 0 <= top < bottom < a.rows:
            raise ValueError("a rotation lies outside the column")
        p = get(x, top, zero)
        q = get(x, bottom, zero)
        put[number](x, top, get(G, 4 * i, zero) * p + get(G, 4 * i + 1, zero) * q)
        put[number](x, bottom, get(G, 4 * i + 2, zero) * p + get(G, 4 * i + 3, zero) * q)
    return 0


cdef object add_rotations(Arrays* a, negligible, number zero):
    cdef Py_ssize_t i, j = a.rank, first = a.count
    cdef number c, s
    apply_rotations(a, a.x, 0, zero)
    if not length(a.x, j, a.rows, 1, zero) > negligible * length(a.x, 0, a.rows, 1, zero):
        return None
    for i in range(j + 1, a.rows):
        if get(a.x, i, zero) == 0:
            continue
        r = length(a.x, j, i + 1, i - j, zero)
        c = divided(get(a.x, j, zero), r)
        s = divided(get(a.x, i, zero), r)
        a.planes[2 * a.count] = j
        a.planes[2 * a.count + 1] = i
        put[number](a.rotations, 4 * a.count, conjugate(c))
        put[number](a.rotations, 4 * a.count + 1, conjugate(s))
        put[number](a.rotations, 4 * a.count + 2, -s)
        put[number](a.rotations, 4 * a.count + 3, c)
        put[number](a.x, j, r)
        put[number](a.x, i, 0 * c)
        a.count += 1
    apply_rotations(a, a.t, first, zero)
    return a.count, length(a.t, j + 1, a.rows, 1, zero)


cdef number over_diagonal(number value, void* R, Py_ssize_t at, bint conjugated, number zero):
    size = length(R, at, at + 1, 1, zero)
    cdef number phase = divided(get(R, at, zero), size)
    return divided(value, size) / (conjugate(phase) if conjugated else phase)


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


cdef object perform(Task task, Arrays* a, negligible, number zero):
    if task == ELIMINATE:
        return add_rotations(a, negligible, zero)
    if task == NORM:
        return length(a.x, 0, a.rows, 1, zero)
    if task == LARGEST:
        return largest_of(a.x, a.rows, zero)
    if task == ROTATE:
        apply_rotations(a, a.x, 0, zero)
    elif task == BACK:
        solve_backward(a.x, a.rows, a.t, zero)
    else:
        solve_forward(a.x, a.rows, a.t, zero)


cdef void* address(cnp.ndarray array, int type_number, Py_ssize_t least) except? NULL:
    if cnp.PyArray_TYPE(array) != type_number or not cnp.PyArray_ISCARRAY(array):
        raise TypeError("expected contiguous arrays of one type")
    if cnp.PyArray_SIZE(array) < least:
        raise ValueError("an array of the projected problem is too short")
    return cnp.PyArray_DATA(array)


cdef object run(Task task, cnp.ndarray x, Arrays* a, negligible):
    a.x, a.rows = address(x, cnp.PyArray_TYPE(x), 0), cnp.PyArray_SIZE(x)
    if a.rows == 0:
        return 0
    if cnp.PyArray_TYPE(x) == cnp.NPY_OBJECT:
        return perform[object](task, a, negligible, 0 * x[0])
    cdef int kind = kind_of(x)
    cdef floatcomplex narrow = 0
    cdef double complex wide = 0
    if kind == 0:
        return perform[float](task, a, negligible, 0)
    if kind == 1:
        return perform[double](task, a, negligible, 0)
    if kind == 2:
        return perform(task, a, negligible, narrow)
    return perform(task, a, negligible, wide)


cdef int take_rotations(
    Arrays* a, cnp.ndarray x, cnp.ndarray planes, cnp.ndarray rotations, Py_ssize_t room
) except -1:
    a.planes = <Py_ssize_t*>address(planes, cnp.NPY_INTP, 2 * room)
    a.rotations = address(rotations, cnp.PyArray_TYPE(x), 4 * room)
    return 0


def rotate(
    cnp.ndarray column not None, cnp.ndarray planes not None, cnp.ndarray rotations not None,
    Py_ssize_t count,
):
    """Apply the first `count` rotations to `column`, in place."""
    cdef Arrays a
    a.count = count
    take_rotations(&a, column, planes, rotations, count)
    run(ROTATE, column, &a, None)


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
    a.rank, a.count, a.t = j, count, address(t, cnp.PyArray_TYPE(column), rows)
    take_rotations(&a, column, planes, rotations, count + rows - j - 1)
    return run(ELIMINATE, column, &a, negligible)


def substitute(cnp.ndarray z not None, cnp.ndarray R not None, bint adjoint):
    """Overwrite `z` by the solution with the leading part of `R`, or with its adjoint."""
    cdef Arrays a
    cdef Py_ssize_t rows = cnp.PyArray_SIZE(z)
    a.t = address(R, cnp.PyArray_TYPE(z), rows * (rows + 1) // 2)
    run(FORWARD if adjoint else BACK, z, &a, None)


def norm(cnp.ndarray x not None):
    cdef Arrays a
    return run(NORM, x, &a, None)


def largest(cnp.ndarray x not None):
    """The largest magnitude."""
    cdef Arrays a
    return run(LARGEST, x, &a, None)

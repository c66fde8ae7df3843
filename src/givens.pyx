"""Givens QR and back substitution for the small projected problem.

The fused type includes `object`, so gmpy2 numbers run the same recurrences.
Rotation `i` acts on rows `planes[i]` through the 2x2 matrix in `rotations[i]`.
"""

from libc.math cimport hypot

ctypedef fused number:
    float
    double
    float complex
    double complex
    object


def rotate(
    number[::1] column, const Py_ssize_t[:, ::1] planes, number[:, ::1] rotations,
    Py_ssize_t first, Py_ssize_t stop,
):
    """Apply rotations `first` to `stop` to `column`, in place."""
    apply_rotations(column, planes, rotations, first, stop)


cdef int apply_rotations(
    number[::1] column, const Py_ssize_t[:, ::1] planes, number[:, ::1] rotations,
    Py_ssize_t first, Py_ssize_t stop,
) except -1:
    cdef Py_ssize_t i
    cdef number a, b
    with nogil(number is not object):
        for i in range(first, stop):
            a = column[planes[i, 0]]
            b = column[planes[i, 1]]
            column[planes[i, 0]] = rotations[i, 0] * a + rotations[i, 1] * b
            column[planes[i, 1]] = rotations[i, 2] * a + rotations[i, 3] * b
    return 0


cdef object length(number[::1] x, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t step):
    """The norm of `x[first:stop:step]`, safe from overflow and underflow."""
    cdef Py_ssize_t i = first
    cdef double total = 0
    if number is object:
        return sum([abs(x[i]) ** 2 for i in range(first, stop, step)], 0 * abs(x[0])) ** 0.5
    else:
        while i < stop:
            if number is float or number is double:
                total = hypot(total, x[i])
            else:
                total = hypot(total, hypot(x[i].real, x[i].imag))
            i += step
        return total


cdef number divided(number a, r):
    """`a / r` for real `r`; complex division would square `r`."""
    if number is object or number is float or number is double:
        return a / r
    else:
        return complex(a.real / r, a.imag / r)


cdef inline number conjugate(number a):
    if number is float or number is double:
        return a
    else:
        return a.conjugate()


def eliminate(
    number[::1] column, Py_ssize_t j, number[::1] t,
    Py_ssize_t[:, ::1] planes, number[:, ::1] rotations, Py_ssize_t count, negligible,
):
    """Make `column` the column `j` of R, with new rotations that also act on `t`.

    Returns the number of rotations and the norm of `t[j + 1:]`. Returns None,
    with only `column` changed, if the sine of its angle to the earlier columns is
    at most `negligible`. The tables need room for a rotation for each row below `j`.
    """
    cdef Py_ssize_t i, rows = column.shape[0], first = count
    cdef number c, s
    apply_rotations(column, planes, rotations, 0, count)
    if not length(column, j, rows, 1) > negligible * length(column, 0, rows, 1):
        return None
    for i in range(j + 1, rows):
        if column[i] == 0:
            continue
        r = length(column, j, i + 1, i - j)
        c = divided(column[j], r)
        s = divided(column[i], r)
        planes[count, 0] = j
        planes[count, 1] = i
        rotations[count, 0] = conjugate(c)
        rotations[count, 1] = conjugate(s)
        rotations[count, 2] = -s
        rotations[count, 3] = c
        column[j] = r
        column[i] = 0 * c
        count += 1
    apply_rotations(t, planes, rotations, first, count)
    return count, length(t, j + 1, rows, 1)


def back_substitute(number[::1] z, number[::1] R):
    """Overwrite `z` by the solution with the upper triangle packed by columns in `R`."""
    cdef Py_ssize_t i, j, top
    cdef number zj
    for j in range(z.shape[0] - 1, -1, -1):
        top = j * (j + 1) // 2
        size = length(R, top + j, top + j + 1, 1)
        zj = divided(z[j], size) / divided(R[top + j], size)
        z[j] = zj
        with nogil(number is not object):
            for i in range(j):
                z[i] = z[i] - R[top + i] * zj


def forward_substitute(number[::1] w, number[::1] R):
    """Overwrite `w` by the solution with the conjugate transpose of that triangle."""
    cdef Py_ssize_t i, j, top
    cdef number total, phase
    for j in range(w.shape[0]):
        top = j * (j + 1) // 2
        total = conjugate(w[j])
        with nogil(number is not object):
            for i in range(j):
                if number is float or number is double:
                    total = total - R[top + i] * w[i]
                else:
                    total = total - R[top + i] * w[i].conjugate()
        size = length(R, top + j, top + j + 1, 1)
        phase = divided(R[top + j], size)
        w[j] = divided(conjugate(total), size) * phase

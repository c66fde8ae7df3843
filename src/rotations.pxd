"""The Givens QR factorisation of the projected matrix, a column at a time.

Rotation `i` acts on the rows `planes[2i]` and `planes[2i + 1]` through the 2x2 matrix that starts
at `rotations[4i]`. Hardware numbers need no GIL; a `boxed` one is any Python number.
"""

from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.math cimport fabs, hypot, sqrt
from scalars cimport conj, floatcomplex, scalar

ctypedef PyObject* boxed

ctypedef fused entry:
    float
    double
    floatcomplex
    double complex
    boxed


cdef struct Qr:
    void* t  # the right-hand side
    Py_ssize_t rows  # of a column, and of t
    Py_ssize_t* planes
    void* rotations
    Py_ssize_t count  # of rotations so far
    Py_ssize_t rank
    double negligible  # the sine of a column's angle to the earlier ones, if it is to be left out
    boxed boxed_negligible


cdef inline void store(boxed* place, value) noexcept:
    Py_INCREF(value)
    Py_XDECREF(place[0])
    place[0] = <boxed>value


cdef inline double magnitude(scalar a) noexcept nogil:
    if scalar is float or scalar is double:
        return fabs(a)
    else:
        return hypot(a.real, a.imag)


cdef inline scalar over(scalar a, double r) noexcept nogil:
    """Complex division would square `r`."""
    if scalar is float or scalar is double:
        return <scalar>(a / r)
    else:
        a.real = a.real / r
        a.imag = a.imag / r
        return a


cdef inline double length(const scalar* x, Py_ssize_t count) noexcept nogil:
    """Safe from overflow and underflow."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(count):
        if scalar is float or scalar is double:
            total += <double>x[i] * x[i]
        else:
            total += <double>x[i].real * x[i].real + <double>x[i].imag * x[i].imag
    if 1e-280 < total < 1e280:
        return sqrt(total)
    total = 0
    for i in range(count):
        total = hypot(total, magnitude(x[i]))
    return total


cdef inline object boxed_square(x):
    """Of its magnitude."""
    return (x * x.conjugate()).real


cdef inline object boxed_root(x):
    """gmpy2's general power would take sixty times as long as its square root."""
    return __import__("gmpy2").sqrt(x) if type(x).__name__ == "mpfr" else x ** 0.5


cdef inline object boxed_length(boxed* x, Py_ssize_t first, Py_ssize_t stop):
    squares = [boxed_square(<object>x[i]) for i in range(first, stop)]
    return boxed_root(sum(squares, abs(0 * <object>x[0])))


cdef inline int turn_boxed(boxed* G, boxed* top, boxed* bottom) except -1 with gil:
    p, q = <object>top[0], <object>bottom[0]
    store(top, <object>G[0] * p + <object>G[1] * q)
    store(bottom, <object>G[2] * p + <object>G[3] * q)
    return 0


cdef inline int turn(entry* G, entry* top, entry* bottom) except -1 nogil:
    if entry is boxed:
        turn_boxed(G, top, bottom)
    else:
        top[0], bottom[0] = G[0] * top[0] + G[1] * bottom[0], G[2] * top[0] + G[3] * bottom[0]
    return 0


cdef inline bint annihilate_boxed(boxed* G, boxed* top, boxed* bottom) except -1 with gil:
    p, q = <object>top[0], <object>bottom[0]
    if q == 0:
        return False
    r = boxed_root(boxed_square(p) + boxed_square(q))
    c, s = p / r, q / r
    for i, value in enumerate((c.conjugate(), s.conjugate(), -s, c)):
        store(G + <Py_ssize_t>i, value)
    store(top, r)
    store(bottom, 0 * c)
    return True


cdef inline bint annihilate(entry* G, entry* top, entry* bottom) except -1 nogil:
    """Make the rotation that moves `bottom` into `top`. False if that is zero already."""
    cdef double r
    if entry is boxed:
        return annihilate_boxed(G, top, bottom)
    else:
        if bottom[0] == 0:
            return False
        r = hypot(magnitude(top[0]), magnitude(bottom[0]))
        G[3], G[2] = over(top[0], r), -over(bottom[0], r)
        G[0], G[1] = conj(G[3]), -conj(G[2])
        top[0], bottom[0] = <entry>r, 0
        return True


cdef inline bint adds_boxed(Qr* qr, boxed* x) except -1 with gil:
    least = <object>qr.boxed_negligible * boxed_length(x, 0, qr.rows)
    return boxed_length(x, qr.rank, qr.rows) > least


cdef inline bint adds_direction(Qr* qr, entry* x) except -1 nogil:
    if entry is boxed:
        return adds_boxed(qr, x)
    else:
        return length(x + qr.rank, qr.rows - qr.rank) > qr.negligible * length(x, qr.rows)


cdef inline int apply_rotations(Qr* qr, entry* x, Py_ssize_t first) except -1 nogil:
    cdef Py_ssize_t i, top, bottom
    for i in range(first, qr.count):
        top, bottom = qr.planes[2 * i], qr.planes[2 * i + 1]
        if not 0 <= top < bottom < qr.rows:
            with gil:
                raise ValueError("a rotation lies outside the column")
        turn(<entry*>qr.rotations + 4 * i, x + top, x + bottom)
    return 0


cdef inline bint add_column(Qr* qr, entry* x) except -1 nogil:
    """Make `x` the next column of R, with new rotations that also act on `t`. False, with only `x`
    changed, if it depends on the earlier ones. There must be room for a rotation for each row."""
    cdef Py_ssize_t i, first = qr.count
    apply_rotations(qr, x, 0)
    if not adds_direction(qr, x):
        return False
    for i in range(qr.rank + 1, qr.rows):
        if annihilate(<entry*>qr.rotations + 4 * qr.count, x + qr.rank, x + i):
            qr.planes[2 * qr.count], qr.planes[2 * qr.count + 1] = qr.rank, i
            qr.count += 1
    apply_rotations(qr, <entry*>qr.t, first)
    qr.rank += 1
    return True

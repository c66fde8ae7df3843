"""MPFR numbers in contiguous storage, and arithmetic on them one at a time.

A real number is a row of 64-bit words. A complex one is two such rows side by side.

    | is negative | exponent - ZERO | limbs, the least significant first |

Rows hold no pointers, and zero is all zero bits, so NumPy can allocate, slice and copy them.

gmpy2's wheels bundle a renamed MPFR, so nothing here is linked against one. A `Format` has the
addresses of the functions in the very library that gmpy2 uses.
"""

from libc.stdint cimport int64_t

ctypedef int64_t word

cdef extern from "<limits.h>":
    const long ZERO "(LONG_MIN + 1)"  # MPFR's exponent of zero; NaN and infinity come next

cdef enum:
    NEAREST = 0

cdef struct Real:  # mpfr.h's __mpfr_struct
    long precision
    int sign
    long exponent
    word* limbs

ctypedef int (*Binary)(Real*, const Real*, const Real*, int) noexcept nogil
ctypedef int (*Copy)(Real*, const Real*, int) noexcept nogil
ctypedef int (*FromDouble)(Real*, double, int) noexcept nogil
ctypedef double (*ToDouble)(const Real*, int) noexcept nogil

cdef struct Format:
    long bits
    bint is_complex
    Py_ssize_t words  # of a real number
    Py_ssize_t width  # of a whole one
    Binary add, subtract, multiply, divide
    Copy copy
    FromDouble from_double
    ToDouble to_double


cdef inline Py_ssize_t words_of(long bits) noexcept nogil:
    return 2 + (bits + 63) // 64


cdef inline int set_format(Format* f, dict addresses, long bits, bint is_complex) except -1:
    f.bits, f.is_complex, f.words = bits, is_complex, words_of(bits)
    f.width = f.words * (1 + is_complex)
    f.add = <Binary><size_t>addresses["mpfr_add"]
    f.subtract = <Binary><size_t>addresses["mpfr_sub"]
    f.multiply = <Binary><size_t>addresses["mpfr_mul"]
    f.divide = <Binary><size_t>addresses["mpfr_div"]
    f.copy = <Copy><size_t>addresses["mpfr_set"]
    f.from_double = <FromDouble><size_t>addresses["mpfr_set_d"]
    f.to_double = <ToDouble><size_t>addresses["mpfr_get_d"]
    return 0


cdef inline word* rows_of(const word[:, ::1] x, Py_ssize_t count, Py_ssize_t width) except? NULL:
    """The address of a vector, which must have `count` numbers of `width` words."""
    if x.shape[0] != count or x.shape[1] != width:
        raise ValueError("the vector has the wrong length or precision")
    return <word*>&x[0, 0] if count else NULL


cdef inline long exponent_of(const word* row) noexcept nogil:
    return <long>(<unsigned long>row[1] + <unsigned long>ZERO)


cdef inline void set_exponent(word* row, long exponent) noexcept nogil:
    row[1] = <word>(<unsigned long>exponent - <unsigned long>ZERO)


cdef inline bint is_regular(const word* row) noexcept nogil:
    """Whether it is finite and not zero."""
    return exponent_of(row) > ZERO + 2


cdef inline Real view(const Format* f, const word* row) noexcept nogil:
    return Real(f.bits, -1 if row[0] else 1, exponent_of(row), <word*>row + 2)


cdef inline void commit(word* row, const Real* x) noexcept nogil:
    """Completes a row whose view has been written to."""
    row[0] = x.sign < 0
    set_exponent(row, x.exponent)


cdef inline void convert(
    const Format* to, word* out, const Format* f, const word* x
) noexcept nogil:
    cdef Real target, source
    cdef int part
    for part in range(1 + f.is_complex):
        target, source = view(to, out + part * to.words), view(f, x + part * f.words)
        f.copy(&target, &source, NEAREST)
        commit(out + part * to.words, &target)


cdef inline void operate(
    const Format* f, word* out, const word* a, Binary operation, const word* b
) noexcept nogil:
    """On real numbers. `out` may be `a`."""
    cdef Real result = view(f, out), left = view(f, a), right = view(f, b)
    operation(&result, &result if out == a else &left, &right, NEAREST)
    commit(out, &result)


cdef inline void accumulate(
    const Format* sums, word* total, bint subtracts, const Format* f, const word* a, const word* b,
    word* scratch,
) noexcept nogil:
    if (a[1] == 0 and (b[1] == 0 or is_regular(b))) or (b[1] == 0 and is_regular(a)):
        return
    cdef Real sum_ = view(sums, total), product = view(sums, scratch)
    cdef Real left = view(f, a), right = view(f, b)
    f.multiply(&product, &left, &right, NEAREST)
    (f.subtract if subtracts else f.add)(&sum_, &sum_, &product, NEAREST)
    commit(total, &sum_)


cdef enum Product:
    PLUS  # a * b
    MINUS  # -a * b
    CONJUGATED  # conj(a) * b


cdef inline void add_product(
    const Format* sums, word* total, Product kind, const Format* f, const word* a, const word* b,
    word* scratch,
) noexcept nogil:
    """`total`, and the real number `scratch`, are in the format `sums`."""
    cdef word* imaginary = total + sums.words
    cdef Py_ssize_t im = f.words
    accumulate(sums, total, kind == MINUS, f, a, b, scratch)
    if f.is_complex:
        accumulate(sums, total, kind == PLUS, f, a + im, b + im, scratch)
        accumulate(sums, imaginary, kind == MINUS, f, a, b + im, scratch)
        accumulate(sums, imaginary, kind != PLUS, f, a + im, b, scratch)

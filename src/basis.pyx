"""Classical Gram-Schmidt in two passes, as stable as with reorthogonalisation.

The first pass over the basis `W` finds `c = W^H z`. The second subtracts `W p` and, from the
rows that are still in cache, measures `g = W^H z` for what is left. So the departure
`E = W^H W - I` is known, and `p = (I - E) c` keeps it from being amplified at the next step.
Only when `g` is well above rounding level does a third pass subtract it too.

A block of `s` candidates `Z` shares those passes, and is made orthonormal by the Cholesky
factor of `Z^H Z`. Small arrays have a row for each candidate, of length `k + s`.
"""

cimport numpy as cnp
from arrays cimport enlarged, entries, kind_of, zeros
from cython.parallel cimport prange
from libc.math cimport pow, sqrt
from libc.string cimport memcpy, memset
from scalars cimport Tiles, choose_tiles, conj, floatcomplex, kind, narrowed, scalar
from segments cimport boundary, count_segments, subtract, team
from steps cimport BasisTable

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    WIDEST = 8  # candidates in a block
    CACHE_BYTES = 400000  # a tile of the basis should stay in a core's L2 cache
    CACHED_ENTRIES = 32768  # a third pass over fewer is cheaper than keeping track of E
    CACHE_LINE = 64
    PADDING = 16  # keeps threads off each other's cache lines
    ACCEPTED_LOSS = 32  # of orthogonality by one candidate, in units of eps

cdef enum Phase:
    SCREEN, MEASURE, PROJECT, FINISH

cdef enum:
    SUBTRACT = 1  # Z -= W P
    DIVIDE = 2  # Z = Z / R
    DOTS = 4  # D = [W Z]^H Z


cdef inline double complex widened(scalar a) noexcept nogil:
    return <double complex>a


cdef inline scalar rounded(double complex a, const scalar* _) noexcept nogil:
    if scalar is float or scalar is double:
        return <scalar>a.real
    else:
        return <scalar>a


cdef inline double squared(double complex a) noexcept nogil:
    return a.real * a.real + a.imag * a.imag


cdef void sweep_segment(
    Py_ssize_t n, Py_ssize_t segment, Py_ssize_t segments, void** W, Py_ssize_t k, Py_ssize_t s,
    scalar* C, double* D, int actions,
) noexcept nogil:
    """`C` holds the columns of `[P; R]`."""
    cdef Py_ssize_t start = boundary(n, segment, segments)
    cdef Py_ssize_t stop = boundary(n, segment + 1, segments)
    cdef Py_ssize_t i, j, rows, ld = k + s
    cdef Py_ssize_t tile = CACHE_BYTES // (ld * sizeof(scalar))
    cdef void** Z = W + k
    cdef scalar* z
    cdef scalar inverse
    tile = max(min(tile, <Py_ssize_t>(8192 // sizeof(scalar))), 256) & ~15
    while start < stop:
        rows = min(tile, stop - start)
        if actions & SUBTRACT:
            tiles.subtract[kind(C)](start, rows, W, k, Z, s, C, ld)
        for j in range(s if actions & DIVIDE else 0):
            tiles.subtract[kind(C)](start, rows, Z, j, Z + j, 1, C + j * ld + k, ld)
            z = <scalar*>Z[j] + start
            inverse = rounded(1 / widened(C[j * ld + k + j]).real, C)
            for i in range(rows):
                z[i] = z[i] * inverse
        if actions & DOTS:
            tiles.dots[kind(C)](start, rows, W, ld, Z, s, D, ld)
        start += rows


cdef class Orthogonaliser:
    """The first `size` of the attached vectors are orthonormal; candidates follow them.

    Taking them in has three phases, `measure`, `project` and `finish`. If the rows are spread
    over processes, the caller adds up `sums` after each of the first two.
    """

    cdef public Py_ssize_t size  # k: the vectors that are orthonormal so far
    cdef public Py_ssize_t dimension  # of the space: the rows of all processes together
    cdef readonly Py_ssize_t length  # the rows that this process has
    cdef object dtype
    cdef int scalar_kind  # the position of the type in the tables of `Tiles`
    cdef int parts  # doubles in a sum: two if it is complex
    cdef int threads, crew  # those that it may use, and those for the current phase
    cdef double eps
    cdef double least_square, most_square  # outside these, a sum of squares has lost digits
    cdef double noise, least_share  # the thresholds of breakdown.py

    # The vectors of the current phase, by their places in `table`:
    #
    #     0         first             first + earlier    + count           attached
    #     | unused  | W: projected on | Z: candidates    | free storage    |
    #
    # Except in `screen`, first = 0 and earlier = size.
    cdef cnp.ndarray table  # the address of each vector
    cdef Py_ssize_t first, earlier, count
    cdef readonly Py_ssize_t attached

    # Each of these has a row for each candidate: its entries for W, and then those for Z.
    cdef cnp.ndarray totals  # [W Z]^H Z from the latest pass, in double precision
    cdef cnp.ndarray partial  # the same for each segment of the rows, before they are added up
    cdef cnp.ndarray coefficients  # what the second pass subtracts; in the end, the coordinates
    cdef cnp.ndarray last  # [g; R] for the last pass; before that, scratch for `correct`
    cdef double before[WIDEST]  # the squared norms of the candidates as they came

    # Column j of E has its j entries above the diagonal, from j (j - 1) / 2 on.
    cdef cnp.ndarray departure
    cdef Py_ssize_t tracked  # the columns of E that are stored; later ones are at rounding level

    def __init__(self, Py_ssize_t length, dtype, int threads, safe_squares, dependence):
        self.length = self.dimension = length
        self.dtype = dtype
        self.threads = threads
        self.table = np.empty(0, np.uintp)
        self.coefficients = self.last = self.departure = np.empty(0, dtype)
        self.totals = self.partial = np.empty(0)
        self.scalar_kind = kind_of(self.departure)
        self.parts = 1 + self.scalar_kind // 2
        self.eps = 2.0 ** (-52 if self.scalar_kind % 2 else -23)
        self.least_square, self.most_square = safe_squares
        self.noise, self.least_share = dependence

    def attach(self, cnp.ndarray chunk not None, Py_ssize_t count, Py_ssize_t stride):
        """Add storage, which the caller keeps alive: so many vectors `stride` bytes apart, from the
        first cache line of the chunk on. Returns the byte at which that starts."""
        cdef Py_ssize_t i, width = cnp.PyArray_ITEMSIZE(self.last)
        cdef char* start = <char*>cnp.PyArray_DATA(chunk)
        cdef Py_ssize_t skip = -<size_t>start % CACHE_LINE
        if stride < self.length * width or cnp.PyArray_NBYTES(chunk) < skip + count * stride:
            raise ValueError("the vectors do not fit in the chunk")
        self.table = enlarged(self.table, self.attached + count)
        for i in range(count):
            (<void**>cnp.PyArray_DATA(self.table))[self.attached + i] = start + skip + i * stride
        self.attached += count
        return skip

    def combination(self, cnp.ndarray weights not None):
        """Of the leading vectors, in a fresh one."""
        cdef Py_ssize_t k = cnp.PyArray_SIZE(weights)
        if k > self.attached:
            raise ValueError("the vectors have no storage")
        cdef cnp.ndarray result = zeros(self.length, cnp.PyArray_TYPE(self.last))
        cdef cnp.ndarray negated = -weights
        cdef void* out = cnp.PyArray_DATA(result)
        cdef void* C = entries(negated, self.scalar_kind, k)
        cdef void** W = <void**>cnp.PyArray_DATA(self.table)
        with nogil:
            subtract(tiles, self.scalar_kind, self.length, W, k, &out, 1, C, self.threads)
        return result

    def truncate(self, Py_ssize_t size):
        truncate_for_table(<void*>self, size)

    @property
    def sums(self):
        return self.totals[:self.count * (self.earlier + self.count) * self.parts]

    def measure(self, Py_ssize_t count):
        """The first pass, for `count` candidates."""
        if not 0 < count <= WIDEST or not 0 <= self.size <= self.attached - count:
            raise ValueError("the candidates have no storage")
        self.begin(0, self.size, count)

    def project(self):
        """The second pass. False, with nothing done, if the candidates need scaling."""
        return self.run(PROJECT)

    def finish(self):
        """Add the candidates, and return their coordinates as rows.

        If they depend on the basis they are not added, and only `size` columns are returned.
        """
        cdef Py_ssize_t k = self.size, s = self.count, needed = (k + s) * (k + s) // 2
        if self.worth_tracking():
            self.departure = enlarged(self.departure, needed)
        added = self.run(FINISH)
        cdef cnp.npy_intp[2] shape = [s, k + s]
        cdef cnp.ndarray rows = cnp.PyArray_EMPTY(2, shape, cnp.PyArray_TYPE(self.last), 0)
        cdef void* found = cnp.PyArray_DATA(self.coefficients)
        memcpy(cnp.PyArray_DATA(rows), found, cnp.PyArray_NBYTES(rows))
        return rows if added else rows[:, :k].copy()

    def measure_window(self, Py_ssize_t index, Py_ssize_t window):
        """The first pass for one vector, over only the `window` before it."""
        if not 0 <= window <= index < self.attached:
            raise ValueError("the window has no storage")
        self.begin(index - window, window, 1)

    def screen(self):
        """Roughly orthonormalise that vector, and return its coordinates in the window and in
        its new self; or None if it needs scaling."""
        return self.coefficients[:self.earlier + 1].copy() if self.run(SCREEN) else None

    cdef begin(self, Py_ssize_t first, Py_ssize_t earlier, Py_ssize_t count):
        self.first = first
        self.earlier = earlier
        self.count = count
        self.make_room(count * (earlier + count))
        self.run(MEASURE)

    cdef make_room(self, Py_ssize_t numbers):
        if numbers > cnp.PyArray_SIZE(self.coefficients):
            numbers = 2 * numbers + 64
            self.coefficients = np.empty(numbers, self.dtype)
            self.last = np.empty(numbers, self.dtype)
            self.totals = np.empty(numbers * self.parts)
            self.partial = np.empty(count_segments(self.length) * (numbers * self.parts + PADDING))

    cdef bint worth_tracking(self) noexcept nogil:
        return self.size * self.dimension > CACHED_ENTRIES and self.dimension > 8 * self.size

    cdef bint run(self, Phase phase) noexcept:
        with nogil:
            return advance_untyped(self, phase, self.threads)


cdef bint advance_untyped(Orthogonaliser basis, Phase phase, int threads) noexcept nogil:
    cdef void* C = cnp.PyArray_DATA(basis.coefficients)
    basis.crew = threads
    if basis.scalar_kind == 0:
        return advance(basis, phase, basis.earlier, <float*>C)
    if basis.scalar_kind == 1:
        return advance(basis, phase, basis.earlier, <double*>C)
    if basis.scalar_kind == 2:
        return advance(basis, phase, basis.earlier, <floatcomplex*>C)
    return advance(basis, phase, basis.earlier, <double complex*>C)


cdef void* vector_for_table(void* basis, Py_ssize_t index) noexcept nogil:
    return (<void**>cnp.PyArray_DATA((<Orthogonaliser>basis).table))[index]


cdef void truncate_for_table(void* basis, Py_ssize_t size) noexcept nogil:
    (<Orthogonaliser>basis).size = size
    (<Orthogonaliser>basis).tracked = min((<Orthogonaliser>basis).tracked, size)


cdef Py_ssize_t prepare_for_table(void* own, int scalar_kind, Py_ssize_t steps) except -1:
    cdef Orthogonaliser basis = <Orthogonaliser>own
    cdef Py_ssize_t most = min(basis.size + steps, basis.attached)
    if scalar_kind != basis.scalar_kind or not 0 <= basis.size <= basis.attached:
        raise ValueError("the basis does not have this type, or its vectors no storage")
    basis.make_room(most + 1)
    if most * basis.dimension > CACHED_ENTRIES:
        basis.departure = enlarged(basis.departure, most * most // 2)
    return basis.attached


cdef Py_ssize_t extend_by_one(Orthogonaliser basis, void* coordinates, int threads) noexcept nogil:
    basis.first, basis.earlier, basis.count = 0, basis.size, 1
    advance_untyped(basis, MEASURE, threads)
    if not advance_untyped(basis, PROJECT, threads):
        return -1
    advance_untyped(basis, FINISH, threads)
    cdef size_t width = basis.parts * (8 if basis.scalar_kind % 2 else 4)
    memcpy(coordinates, cnp.PyArray_DATA(basis.coefficients), basis.size * width)
    return basis.size


cdef Py_ssize_t extend_for_table(void* basis, void* coordinates, int threads) noexcept nogil:
    return extend_by_one(<Orthogonaliser>basis, coordinates, threads)


cdef BasisTable table_for_cycle = BasisTable(
    vector_for_table, truncate_for_table, prepare_for_table, extend_for_table
)
TABLE = <size_t>&table_for_cycle


cdef inline double complex total(Orthogonaliser basis, Py_ssize_t i) noexcept nogil:
    cdef double* D = <double*>cnp.PyArray_DATA(basis.totals)
    return <double complex>D[i] if basis.parts == 1 else (<double complex*>D)[i]


cdef void sweep(Orthogonaliser basis, Py_ssize_t k, scalar* C, int actions) noexcept nogil:
    cdef Py_ssize_t i, j, n = basis.length, s = basis.count, segments = count_segments(n)
    cdef Py_ssize_t sums = s * (k + s) * basis.parts, stride = sums + PADDING
    cdef Py_ssize_t work = n * s * (k + s if actions != DIVIDE else s)
    cdef void** W = <void**>cnp.PyArray_DATA(basis.table) + basis.first
    cdef double* partial = <double*>cnp.PyArray_DATA(basis.partial)
    cdef double* D = <double*>cnp.PyArray_DATA(basis.totals)
    cdef int threads = team(work, segments, basis.crew)
    memset(partial, 0, segments * stride * sizeof(double))
    if threads == 1:  # even a team of one takes a microsecond to start
        for i in range(segments):
            sweep_segment(n, i, segments, W, k, s, C, partial + i * stride, actions)
    else:
        for i in prange(segments, num_threads=threads, schedule="static"):
            sweep_segment(n, i, segments, W, k, s, C, partial + i * stride, actions)
    if actions & DOTS:
        memset(D, 0, sums * sizeof(double))
        for i in range(segments):
            for j in range(sums):
                D[j] += partial[i * stride + j]


cdef bint advance(Orthogonaliser basis, Phase phase, Py_ssize_t k, scalar* C) noexcept nogil:
    cdef Py_ssize_t i, row, ld = k + basis.count
    cdef double left
    if phase == FINISH:
        return finish(basis, C)
    if phase == MEASURE:
        sweep(basis, k, C, DOTS)
        return True
    for row in range(basis.count):
        basis.before[row] = total(basis, row * ld + k + row).real
        if not basis.least_square < basis.before[row] < basis.most_square:
            return False
        for i in range(ld):
            C[row * ld + i] = rounded(total(basis, row * ld + i), C) if i < k else 0
    if phase == SCREEN:
        # Any scale would do, so Pythagoras is accurate enough, and saves a pass.
        left = basis.before[0]
        for i in range(k):
            left -= squared(widened(C[i]))
        C[k] = rounded(sqrt(max(left, 1e-6 * basis.before[0])), C)
        sweep(basis, k, C, SUBTRACT | DIVIDE)
    else:
        for row in range(basis.count):
            correct(basis, C + row * ld, row * ld)
        sweep(basis, k, C, SUBTRACT | DOTS)
    return True


cdef void correct(Orthogonaliser basis, scalar* p, Py_ssize_t offset) noexcept nogil:
    """`p -= E c`. The strict upper triangle of `E` is packed by columns."""
    cdef scalar* E = <scalar*>cnp.PyArray_DATA(basis.departure)
    cdef const double* c = <double*>cnp.PyArray_DATA(basis.totals) + offset * basis.parts
    cdef scalar* change = <scalar*>cnp.PyArray_DATA(basis.last)
    cdef scalar cj, across
    cdef Py_ssize_t i, j
    for j in range(basis.tracked):
        cj = narrowed(c, j, p)
        across = 0
        for i in range(j):
            change[i] = change[i] + E[i] * cj
            across = across + conj(E[i]) * p[i]
        change[j] = across
        E += j
    for j in range(basis.tracked):
        p[j] = p[j] - change[j]


cdef bint cholesky(Orthogonaliser basis, scalar* last) noexcept nogil:
    """Fill `last` with `[g; R]`, where `R^H R = Z^H Z - g^H g`. False if `Z` is dependent."""
    cdef Py_ssize_t i, j, row, k = basis.size, ld = k + basis.count
    cdef double complex entry
    cdef double after, noise
    for row in range(basis.count):
        for i in range(ld):
            last[row * ld + i] = rounded(total(basis, row * ld + i), last) if i < k else 0
        for j in range(row + 1):
            entry = total(basis, row * ld + k + j)
            for i in range(k + j):
                entry = entry - widened(conj(last[j * ld + i])) * widened(last[row * ld + i])
            if j < row:
                last[row * ld + k + j] = rounded(entry / widened(last[j * ld + k + j]), last)
        # The rule is in breakdown.py. Later candidates may lose much to the earlier ones.
        after = total(basis, row * ld + k + row).real
        after *= basis.least_share if row == 0 else basis.eps
        noise = pow(basis.noise * basis.eps, 2) * basis.before[row]
        if k + row >= basis.dimension or not entry.real > max(after, noise):
            return False
        last[row * ld + k + row] = rounded(sqrt(entry.real), last)
    return True


cdef bint track(Orthogonaliser basis, const scalar* last) noexcept nogil:
    """Append `g / R` to `E`, unless it is too large to leave in the vectors."""
    cdef Py_ssize_t i, j, row, k = basis.size, ld = k + basis.count
    cdef scalar* E = <scalar*>cnp.PyArray_DATA(basis.departure)
    cdef scalar* column
    cdef double loss
    # A tracked loss is harmless while its square is below rounding level.
    cdef double most = ACCEPTED_LOSS * basis.eps if basis.count == 1 else pow(basis.eps, 2.0 / 3)
    cdef Py_ssize_t known = basis.tracked * (basis.tracked - 1) // 2
    memset(E + known, 0, (ld * (ld - 1) // 2 - known) * sizeof(scalar))
    for row in range(basis.count):
        column = E + (k + row) * (k + row - 1) // 2
        loss = 0
        for i in range(k):
            column[i] = last[row * ld + i]
            for j in range(row):
                column[i] = column[i] - E[(k + j) * (k + j - 1) // 2 + i] * last[row * ld + k + j]
            column[i] = column[i] * rounded(1 / widened(last[row * ld + k + row]).real, last)
            loss += squared(widened(column[i]))
        if loss > most * most:
            return False
    basis.tracked = ld
    return True


cdef bint finish(Orthogonaliser basis, scalar* C) noexcept nogil:
    cdef Py_ssize_t i, row, k = basis.size, ld = k + basis.count
    cdef scalar* last = <scalar*>cnp.PyArray_DATA(basis.last)
    cdef bint independent = cholesky(basis, last)
    cdef bint again = not (independent and basis.worth_tracking() and track(basis, last))
    for row in range(basis.count):
        for i in range(0 if again else k, ld):
            C[row * ld + i] = C[row * ld + i] + last[row * ld + i]
    if independent:
        sweep(basis, k, last, SUBTRACT | DIVIDE if again else DIVIDE)
        basis.size = ld
    return independent

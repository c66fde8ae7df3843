"""The storage of a dense front, and the scratch space of the thread that works on it.

The first `width` rows and columns of a front are fully summed, and `done` of them eliminated. It
is padded with zeros to whole strips of eight, unless it is tiny. The strips of columns are stored
last first, so that the memory of the eliminated ones can be given back. Of a symmetric front only
the lower part is stored:

      strip   0   1   2            in memory:   | 2 | 1     | 0         |
            +---+
            |   +---+
            |   |   +---+
            +---+---+---+
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy
from pulse cimport Pulse
from scalars cimport HERMITIAN, Symmetry, Tiles, conj, wide

cdef enum:
    STRIP = 8
    CACHE_LINE = 64  # bytes
    TINY = 12  # up to this order, padding and packing cost more than they save
    WINDOW = 128  # pivots in one update: enough that arithmetic binds, and not memory
    MULTIPLY_ADDS_A_STEP = 16

cdef extern from *:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* Touching fresh memory in small pages takes as long as a third of the arithmetic. */
    static inline void gpmr_prefer_huge_pages(void *memory, size_t bytes)
    {
    #ifdef MADV_HUGEPAGE
        if (bytes >= 1 << 22)
            madvise((void *)((size_t)memory & ~(size_t)4095), bytes, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages "gpmr_prefer_huge_pages"(void* memory, size_t bytes) noexcept nogil


cdef struct Front:
    # The numbers of its rows and of its columns follow, and then the entries, at `offset`.
    Py_ssize_t order, padded, width, done, offset
    bint is_triangle


cdef struct Buffer:
    char* data
    Py_ssize_t used, room


cdef struct Desk:
    const Tiles* tiles
    Pulse pulse
    int threads
    double added_steps, added_entries  # by delayed pivots, in all the fronts of this thread
    Symmetry symmetry
    double threshold  # the least pivot, relative to its column
    bint takes_zeros  # as pivots, with zero for their inverses: all that is left is zero
    void* diagonal  # of the inverse of D, by the number of the pivot
    void* subdiagonal
    int32_t* place  # in the front, of each number
    Front* front
    Front* child
    # Pivots from `first` on have not been applied to every column. Their rows of U are `pending`.
    Py_ssize_t first
    Buffer pending
    # An update applies the pivots from `left` to `front.done` to the columns `start:stop`.
    Py_ssize_t left, start, stop
    Buffer packed_rows, packed_columns, square
    Buffer places  # in the front, of the child's rows; then the bounds of the runs among them
    Py_ssize_t runs  # of rows whose places are consecutive
    # For each pending pivot: the first one of its panel, and where its columns of L and U^H go.
    Py_ssize_t panel_of[WINDOW]
    void* lower_at[WINDOW]
    void* upper_at[WINDOW]


cdef inline double steps_of(double width, double height) noexcept nogil:
    """To eliminate in a front that is not symmetric, as `pulse.pxd` counts them."""
    cdef double order = width + height
    return 2 * order * order + width * (order * height + width * width / 3) / MULTIPLY_ADDS_A_STEP


cdef inline int out_of_memory() except -1 with gil:
    raise MemoryError


cdef inline char* on_line(void* memory) noexcept nogil:
    return <char*>((<size_t>memory + CACHE_LINE - 1) & ~<size_t>(CACHE_LINE - 1))


cdef inline int reserve(Buffer* buffer, Py_ssize_t count) except -1 nogil:
    """Room for this many bytes of scratch at `on_line(buffer.data)`. The old contents are lost."""
    if count + CACHE_LINE > buffer.room:
        free(buffer.data)
        buffer.room = count + count // 4 + CACHE_LINE
        buffer.data = <char*>malloc(buffer.room)
        if buffer.data == NULL:
            buffer.room = 0
            out_of_memory()
    return 0


cdef inline char* extend(Buffer* buffer, Py_ssize_t count) except NULL nogil:
    """This many more bytes at the end."""
    cdef char* larger
    buffer.used += count
    if buffer.used >= buffer.room:
        larger = <char*>realloc(buffer.data, buffer.used + buffer.used // 2 + 1024)
        if larger == NULL:
            out_of_memory()
        buffer.data, buffer.room = larger, buffer.used + buffer.used // 2 + 1024
    return buffer.data + buffer.used - count


cdef inline int32_t* rows_of(const Front* f) noexcept nogil:
    return <int32_t*>(f + 1)


cdef inline int32_t* columns_of(const Front* f) noexcept nogil:
    return rows_of(f) + f.order


cdef inline Py_ssize_t top_row(const Front* f, Py_ssize_t j) noexcept nogil:
    """The first that is stored in column `j`."""
    return j & -STRIP if f.is_triangle else 0


cdef inline Py_ssize_t entries_after(const Front* f, Py_ssize_t j) noexcept nogil:
    """Those in the strips of columns after that of `j`."""
    cdef Py_ssize_t columns = max(0, f.padded - (j & -STRIP) - STRIP)
    return columns * (columns + STRIP) // 2 if f.is_triangle and f.order > TINY else (
        columns * f.padded
    )


cdef inline wide* column(const Front* f, Py_ssize_t j, const wide* _) noexcept nogil:
    """Where row zero would be."""
    cdef Py_ssize_t top = top_row(f, j)
    cdef wide* entries = <wide*>(<char*>f + f.offset)
    return entries + entries_after(f, j) + (j & (STRIP - 1)) * (f.padded - top) - top


cdef inline Py_ssize_t bytes_from(const Front* f, Py_ssize_t j, size_t itemsize) noexcept nogil:
    """Of the entries in the strip of `j` and in those after it."""
    return (entries_after(f, j) + min(STRIP, f.padded) * (f.padded - top_row(f, j))) * itemsize


cdef inline Front* new_front(
    Py_ssize_t order, Py_ssize_t width, bint is_triangle, size_t itemsize
) except NULL nogil:
    """Its entries are not yet cleared."""
    cdef Py_ssize_t padded = order if order <= TINY else (order + STRIP - 1) & -STRIP
    cdef Front shape = Front(order, padded, width, 0, 0, is_triangle)
    cdef Py_ssize_t head = sizeof(Front) + 2 * order * sizeof(int32_t)
    cdef Py_ssize_t count = head + CACHE_LINE + bytes_from(&shape, 0, itemsize)
    cdef Front* f = <Front*>malloc(count)
    if f == NULL:
        out_of_memory()
    prefer_huge_pages(f, count)
    f[0] = shape
    f.offset = on_line(<char*>f + head) - <char*>f
    return f


cdef inline Front* shrunk(Front* f, size_t itemsize) noexcept nogil:
    """Without the memory of the eliminated columns, if that is worth a call."""
    cdef Front* smaller = NULL
    if f.done * f.order > WINDOW * WINDOW:
        smaller = <Front*>realloc(f, f.offset + bytes_from(f, f.done, itemsize))
    return f if smaller == NULL else smaller


cdef inline wide* pending_row(const Desk* d, Py_ssize_t p, const wide* _) noexcept nogil:
    """Row `p` of U, indexed by the columns of the front."""
    return <wide*>on_line(d.pending.data) + (p - d.first) * d.front.padded


cdef inline wide mirror(const Desk* d, wide a) noexcept nogil:
    """The entry across the diagonal of a symmetric or Hermitian front."""
    return conj(a) if d.symmetry == HERMITIAN else a


cdef inline double size(wide a) noexcept nogil:
    if wide is double:
        return fabs(a)
    else:
        return fabs(a.real) + fabs(a.imag)


cdef inline void copy(wide* target, const wide* source, int64_t count) noexcept nogil:
    memcpy(target, source, count * sizeof(wide))

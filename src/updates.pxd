"""Applying pivots to the columns of a front: `F -= L U`, in pieces that threads can share.

First L and U are packed into the strips of `Tiles.update`, with zeros outside the range that is
updated. A complex column counts as a real one of twice the length, and `l u` as
`l Re(u) + (i l) Im(u)`. The pieces depend on the front alone, so the result does too.
"""

from fronts cimport STRIP, WINDOW, Desk, Front, column, on_line, pending_row, top_row
from libc.string cimport memcpy
from scalars cimport GENERAL, kind, wide

cdef enum:
    PACKED_AT_ONCE = 128  # rows, and as many columns
    TILE_ROWS = 192  # their part of L stays in the second level of cache
    TILE_COLUMNS = 128
    ROWS_AT_ONCE = 4  # of U, as `Tiles.subtract` takes them


cdef inline Py_ssize_t parts(const wide* _) noexcept nogil:
    """The doubles in a scalar."""
    return sizeof(wide) // sizeof(double)


cdef inline Py_ssize_t pieces(Py_ssize_t start, Py_ssize_t stop, Py_ssize_t step) noexcept nogil:
    """Those from the strip of `start` on."""
    return (stop - (start & -STRIP) + step - 1) // step


cdef inline void update_tiny(Desk* d, wide* _) noexcept nogil:
    cdef Front* f = d.front
    cdef Py_ssize_t c, p, i
    cdef wide* x
    cdef const wide* L
    cdef wide* U
    cdef wide u
    for p in range(d.left, f.done):
        L, U = column(f, p, _), pending_row(d, p, _)
        for c in range(d.start, d.stop):
            x = column(f, c, _)
            if d.symmetry == GENERAL:
                U[c] = x[p]
            u = U[c]
            for i in range(p + 1 if d.symmetry == GENERAL else c, f.order):
                x[i] = x[i] - L[i] * u


cdef inline void transpose_square(Desk* d, wide* _) noexcept nogil:
    """Copy the triangle `L[left:done, left:done]` by rows."""
    cdef Py_ssize_t i, p, k = d.front.done - d.left
    cdef wide* square = <wide*>on_line(d.square.data)
    cdef const wide* L
    for p in range(k):
        L = column(d.front, d.left + p, _) + d.left
        for i in range(p + 1, k):
            square[i * k + p] = L[i]


cdef inline void finish_rows(
    Desk* d, Py_ssize_t start, Py_ssize_t stop, void** rows, wide* _
) noexcept nogil:
    """Solve for the pivots' rows of U, in these columns."""
    cdef Py_ssize_t c, p, i, group, count, k = d.front.done - d.left
    cdef wide* square = <wide*>on_line(d.square.data)
    cdef wide* U = pending_row(d, d.left, _)
    cdef const wide* x
    for c in range(start, stop):
        x = column(d.front, c, _) + d.left
        for p in range(k):
            U[p * d.front.padded + c] = x[p]
    for group in range(pieces(0, k, ROWS_AT_ONCE)):
        p = group * ROWS_AT_ONCE
        count = min(<Py_ssize_t>ROWS_AT_ONCE, k - p)
        if p:
            d.tiles.subtract[kind(_)](
                start, stop - start, rows, p, rows + p, count, square + p * k, k
            )
        for i in range(1, count):
            d.tiles.subtract[kind(_)](
                start, stop - start, rows + p, i, rows + p + i, 1, square + (p + i) * k + p, k
            )


cdef inline void pack_strip(
    const wide* x, Py_ssize_t top, Py_ssize_t start, Py_ssize_t stop, wide* strip
) noexcept nogil:
    """`x[top:top + STRIP]`, with zeros outside `start:stop`."""
    cdef Py_ssize_t i
    if start <= top and top + STRIP <= stop:
        memcpy(strip, x + top, STRIP * sizeof(wide))
        return
    for i in range(STRIP):
        strip[i] = x[top + i] if start <= top + i < stop else 0


cdef inline double* rows_from(Desk* d, Py_ssize_t top, wide* _) noexcept nogil:
    cdef Py_ssize_t k = d.front.done - d.left
    return <double*>on_line(d.packed_rows.data) + top * k * parts(_) * parts(_)


cdef inline double* columns_from(Desk* d, Py_ssize_t c, wide* _) noexcept nogil:
    return <double*>on_line(d.packed_columns.data) + c * (d.front.done - d.left) * parts(_)


cdef inline void pack_rows(Desk* d, Py_ssize_t start, Py_ssize_t stop, wide* _) noexcept nogil:
    cdef Front* f = d.front
    cdef Py_ssize_t p, s, top, i, k = f.done - d.left
    cdef wide strip[STRIP]
    cdef const wide* L
    cdef double* out
    for p in range(k):
        L = column(f, d.left + p, _)
        for s in range(pieces(start, stop, STRIP)):
            top = start + s * STRIP
            out = rows_from(d, top, _) + p * STRIP * parts(_)
            if wide is double:
                pack_strip(L, top, f.done, f.order, out)
            else:  # two real strips, each with `l` and then `i l`
                pack_strip(L, top, f.done, f.order, strip)
                for i in range(STRIP):
                    if i == STRIP // 2:
                        out += (2 * k - 1) * STRIP
                    out[2 * i], out[2 * i + 1] = strip[i].real, strip[i].imag
                    out[2 * i + STRIP], out[2 * i + 1 + STRIP] = -strip[i].imag, strip[i].real


cdef inline void pack_columns(Desk* d, Py_ssize_t start, Py_ssize_t stop, wide* _) noexcept nogil:
    cdef Py_ssize_t p, s, c, i
    cdef wide strip[STRIP]
    cdef const wide* U
    cdef double* out
    for p in range(d.front.done - d.left):
        U = pending_row(d, d.left + p, _)
        for s in range(pieces(start, stop, STRIP)):
            c = start + s * STRIP
            out = columns_from(d, c, _) + p * STRIP * parts(_)
            if wide is double:
                pack_strip(U, c, d.start, d.stop, out)
            else:
                pack_strip(U, c, d.start, d.stop, strip)
                for i in range(STRIP):
                    out[i], out[STRIP + i] = strip[i].real, strip[i].imag


cdef inline void pack(Desk* d, Py_ssize_t piece, wide* _) noexcept nogil:
    cdef Front* f = d.front
    cdef Py_ssize_t p, start = (f.done & -STRIP) + piece * PACKED_AT_ONCE
    cdef Py_ssize_t stop = min(start + PACKED_AT_ONCE, f.order)
    cdef void* rows[WINDOW]
    pack_rows(d, start, stop, _)
    stop = min(stop, d.stop)
    if max(start, d.start) >= stop:
        return
    if d.symmetry == GENERAL:
        for p in range(d.left, f.done):
            rows[p - d.left] = pending_row(d, p, _)
        finish_rows(d, max(start, d.start), stop, rows, _)
    pack_columns(d, max(start, d.start & -STRIP), stop, _)


cdef inline void multiply(Desk* d, Py_ssize_t piece, wide* _) noexcept nogil:
    cdef Front* f = d.front
    cdef Py_ssize_t s, c, first, down = pieces(f.done, f.order, TILE_ROWS)
    cdef Py_ssize_t top = (f.done & -STRIP) + piece % down * TILE_ROWS
    cdef Py_ssize_t bottom = min(top + TILE_ROWS, f.padded)
    cdef Py_ssize_t start = (d.start & -STRIP) + piece // down * TILE_COLUMNS
    cdef Py_ssize_t stop = min(start + TILE_COLUMNS, d.stop)
    for s in range(pieces(start, stop, STRIP)):
        c = start + s * STRIP
        first = max(top, top_row(f, c))
        if first < bottom:
            d.tiles.update(
                (f.done - d.left) * parts(_), (bottom - first) * parts(_) // STRIP,
                rows_from(d, first, _), columns_from(d, c, _),
                <double*>(column(f, c, _) + first), (f.padded - top_row(f, c)) * parts(_),
            )

"""Multifrontal L U and L D L^H, with threshold pivoting and delayed pivots.

The supernodes are divided into tasks. Each task writes its panels to a region of its own in the
factors, which fits them if no pivot is delayed, and spills the rest. Rows and columns go by their
numbers in the analysis until the end, when their positions are known.

Delayed pivots make fronts larger than the analysis foresaw. What they add is counted before each
front is allocated. The counts only grow, so whether they pass their limits does not depend on the
order in which the threads get there.
"""

cimport cython
cimport numpy as cnp
from cython.parallel cimport prange, threadid
from elimination cimport (
    ADD_CHILD, CLEAR, COLUMNS_AT_ONCE, STORE, eliminate_window, make_room, share
)
from fronts cimport (
    STRIP, WINDOW, Buffer, Desk, Front, column, columns_of, extend, new_front, on_line, reserve,
    rows_of, shrunk, steps_of,
)
from leaves cimport LEAF_ENTRIES, WIDEST_LEAF, Leaf, factorize_leaf, subtract_leaf
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from pivots cimport panel_width
from pulse cimport Pulse, beat
from scalars cimport GENERAL, Symmetry, choose_tiles, conj, prefetch, wide

import numpy as np

cnp.import_array()

cdef enum:
    AHEAD = 6  # pivots whose entries are fetched beforehand
    SPARE = 3  # one part in so many is kept for spills, untouched, which saves copying the factors


class ZeroPivotError(ArithmeticError):
    """Some columns of a root have no pivot."""


class DelayError(ArithmeticError):
    """Delayed pivots would add more than is allowed."""


def width_of_panels(Symmetry symmetry):
    return panel_width(symmetry)


cdef struct Panel:
    int32_t width, rows
    int64_t start  # of its values; `-1 - start` in the spill


cdef struct Ledger:
    int64_t free, limit  # what is left of the task's region
    double added_steps
    Buffer panels
    Buffer numbers[2]  # of each panel's rows in L, and in U^H
    Buffer spill[2]


cdef inline Py_ssize_t in_pieces(Py_ssize_t count, Py_ssize_t step) noexcept nogil:
    return (count + step - 1) // step


cdef inline void fetch_line(
    const int32_t* bounds, const int32_t* indices, wide* values
) noexcept nogil:
    """Both ends of a row or a column, since even a short one tends to span two lines of cache."""
    prefetch(indices + bounds[0])
    prefetch(indices + bounds[1] - 1)
    prefetch(values + bounds[0])
    prefetch(values + (bounds[0] + <int64_t>bounds[1]) // 2)
    prefetch(values + bounds[1] - 1)


@cython.final
cdef class Factorisation:
    """`columns` and `rows` are the matrix as `(indptr, indices, values)`, and `scales` those of its
    rows and columns. `tree` and `tasks` are described by `_factors/tree.py`, and `allowance` by
    `_factors/multifrontal.py`.

    If it `allows_zeros`, a column without any pivot gets zero for the inverse of one.
    """

    cdef const int32_t[::1] column_starts, column_indices, row_starts, row_indices
    cdef const double[::1] row_scale, column_scale
    cdef const int32_t[::1] order, position, first_column, below, nodes
    cdef const int64_t[::1] first_row, first_node
    cdef int32_t[::1] first_child, sibling
    cdef int64_t[::1] first_of_leaf  # of its values, if a node has been eliminated without a front
    cdef object arrays, factors, middle, poll
    cdef const int32_t* rows_below  # `below`, which may be empty
    cdef void* by_columns
    cdef void* by_rows
    cdef char* values[2]
    cdef Front** fronts  # of the nodes whose parents have yet to take them
    cdef Ledger* ledgers
    cdef Desk* desks
    cdef Py_ssize_t front_count, ledger_count, desk_count, triangles, itemsize, planned
    cdef double most_steps, most_entries, most_steps_a_task
    cdef bint allows_zeros

    def __init__(
        self, columns, rows, scales, Symmetry symmetry, double threshold, tree, tasks,
        const int64_t[::1] first_value, allowance, bint allows_zeros, int threads, poll,
    ):
        self.column_starts, self.column_indices = columns[:2]
        self.row_starts, self.row_indices = rows[:2]
        self.row_scale, self.column_scale = scales
        self.order, self.position = tree.order, tree.position
        self.first_column, self.first_row = tree.first_column, tree.first_row
        self.below, self.nodes, self.first_node = tree.below, tasks.nodes, tasks.first_node
        self.rows_below = &self.below[0] if self.below.shape[0] else NULL
        self.most_steps, self.most_entries, self.most_steps_a_task = allowance
        self.allows_zeros = allows_zeros
        self.link_children(tree.parent)
        self.first_of_leaf = np.empty(self.nodes.shape[0], np.int64)
        dtype, self.poll, self.arrays = rows[2].dtype, poll, []
        self.itemsize, self.triangles = dtype.itemsize, 2 if symmetry == GENERAL else 1
        self.by_columns, self.by_rows = self.kept(columns[2]), self.kept(rows[2])

        cdef Py_ssize_t i, n = self.order.shape[0], count = self.first_node.shape[0] - 1
        self.planned = first_value[count]
        spare = int(min(self.planned / <double>SPARE, self.most_entries / 2))
        room = self.planned + spare + WINDOW * WINDOW
        self.factors = [np.empty(room, dtype) for _ in range(self.triangles)]
        self.middle = np.zeros((2, 1 if symmetry == GENERAL else n), dtype)
        for i in range(self.triangles):
            self.values[i] = <char*>cnp.PyArray_DATA(self.factors[i])
        self.fronts = <Front**>self.zeroed(self.nodes.shape[0] * sizeof(Front*))
        self.ledgers = <Ledger*>self.zeroed(count * sizeof(Ledger))
        self.desks = <Desk*>self.zeroed(threads * sizeof(Desk))
        self.front_count, self.ledger_count, self.desk_count = self.nodes.shape[0], count, threads
        for i in range(count):
            self.ledgers[i].free, self.ledgers[i].limit = first_value[i], first_value[i + 1]
        cdef Desk* d
        for i in range(threads):
            d = self.desks + i
            d.tiles, d.pulse = choose_tiles(), Pulse(<void*>poll, 0)
            d.symmetry, d.threshold = symmetry, threshold
            d.diagonal, d.subdiagonal = self.kept(self.middle[0]), self.kept(self.middle[1])
            d.place = <int32_t*>self.zeroed(n * sizeof(int32_t))

    cdef void* kept(self, cnp.ndarray array) except NULL:
        if not cnp.PyArray_ISCARRAY_RO(array):
            raise TypeError("expected a contiguous array")
        self.arrays.append(array)
        return cnp.PyArray_DATA(array)

    cdef void* zeroed(self, cnp.npy_intp count) except NULL:
        return self.kept(cnp.PyArray_ZEROS(1, &count, cnp.NPY_UINT8, 0))

    cdef link_children(self, const int32_t[::1] parent):
        cdef Py_ssize_t s
        self.first_child = np.empty(parent.shape[0] + 1, np.int32)
        self.first_child[:] = -1
        self.sibling = np.empty(parent.shape[0], np.int32)
        for s in range(parent.shape[0]):
            self.sibling[s], self.first_child[parent[s]] = self.first_child[parent[s]], s

    def release(self):
        """Free what the kernel allocated itself. It must be called, whatever happened."""
        cdef Py_ssize_t i, side
        for i in range(self.front_count):
            free(self.fronts[i])
        for i in range(self.ledger_count):
            free(self.ledgers[i].panels.data)
            for side in range(2):
                free(self.ledgers[i].numbers[side].data)
                free(self.ledgers[i].spill[side].data)
        for i in range(self.desk_count):
            free(self.desks[i].pending.data)
            free(self.desks[i].packed_rows.data)
            free(self.desks[i].packed_columns.data)
            free(self.desks[i].square.data)
            free(self.desks[i].places.data)
        self.front_count = self.ledger_count = self.desk_count = 0
        self.arrays = self.factors = None

    def run_side_by_side(self, const int64_t[::1] tasks):
        """Independent tasks, each on one thread."""
        cdef Py_ssize_t i, count = tasks.shape[0]
        for i in prange(count, nogil=True, num_threads=self.desk_count, schedule="dynamic"):
            self.work_on(tasks[i], self.desks + threadid(), 1)
        self.check_delays()  # a thread may not have seen the latest counts of the others

    def run(self, Py_ssize_t task):
        """One task, with all the threads in each large front."""
        with nogil:
            self.work_on(task, self.desks, self.desk_count)

    cdef int work_on(self, Py_ssize_t task, Desk* d, int threads) except -1 nogil:
        cdef Py_ssize_t i
        d.threads = threads
        for i in range(self.first_node[task], self.first_node[task + 1]):
            if self.itemsize == sizeof(double):
                self.eliminate(self.nodes[i], d, self.ledgers + task, <double*>NULL)
            else:
                self.eliminate(self.nodes[i], d, self.ledgers + task, <double complex*>NULL)
        return 0

    cdef int eliminate(self, Py_ssize_t s, Desk* d, Ledger* ledger, wide* _) except -1 nogil:
        if self.first_child[s] < 0 and self.eliminate_leaf(s, d, ledger, _):
            return 0
        cdef Front* f = self.assemble(s, d, ledger, _)
        make_room(d, _)
        self.take_pivots(d, ledger, False, _)
        if self.allows_zeros and f.width == f.order:  # a root leaves only columns of zeros
            self.take_pivots(d, ledger, True, _)
        if f.width < f.order:
            self.fronts[s] = shrunk(f, sizeof(wide))
        elif f.done == f.order:
            self.fronts[s] = NULL
            free(f)
        else:
            with gil:
                raise ZeroPivotError
        return 0

    cdef inline Leaf leaf_at(self, Py_ssize_t s) noexcept nogil:
        cdef Py_ssize_t width = self.first_column[s + 1] - self.first_column[s]
        cdef Py_ssize_t start = self.first_of_leaf[s] * self.itemsize
        return Leaf(
            self.first_column[s], width, width + self.first_row[s + 1] - self.first_row[s],
            self.rows_below + self.first_row[s], self.values[0] + start,
            self.values[self.triangles - 1] + start,
        )

    cdef bint eliminate_leaf(self, Py_ssize_t s, Desk* d, Ledger* ledger, wide* _) except -1 nogil:
        """False if it needs a front after all."""
        self.first_of_leaf[s] = ledger.free
        cdef Leaf leaf = self.leaf_at(s)
        cdef Py_ssize_t i, j, side, count = leaf.width * leaf.order
        cdef int32_t* numbers
        if leaf.width > WIDEST_LEAF or count > LEAF_ENTRIES or ledger.free + count > ledger.limit:
            return False
        for i in range(leaf.order):
            d.place[leaf.left + i if i < leaf.width else leaf.below[i - leaf.width]] = i
        for side in range(self.triangles):
            memset(leaf.upper if side else leaf.lower, 0, count * sizeof(wide))
        for j in range(leaf.width):
            self.fill_leaf(d, &leaf, j, _)
        if not factorize_leaf(d, &leaf, _):
            return False
        (<Panel*>extend(&ledger.panels, sizeof(Panel)))[0] = Panel(
            leaf.width, leaf.order, ledger.free
        )
        for side in range(self.triangles):
            numbers = <int32_t*>extend(ledger.numbers + side, leaf.order * sizeof(int32_t))
            for i in range(leaf.order):
                numbers[i] = leaf.left + i if i < leaf.width else leaf.below[i - leaf.width]
        ledger.free += count
        beat(&d.pulse, count * leaf.order)
        return True

    cdef inline void fill_leaf(
        self, Desk* d, const Leaf* leaf, Py_ssize_t j, wide* _
    ) noexcept nogil:
        """One of its columns, and the conjugate of that row. All their entries are in the leaf."""
        cdef Py_ssize_t q, other, own = self.order[leaf.left + j]
        cdef wide* x = <wide*>leaf.lower + j * leaf.order
        self.fetch_ahead(leaf.left + j, _)
        for q in range(self.column_starts[own], self.column_starts[own + 1]):
            other = self.column_indices[q]
            x[d.place[self.position[other]]] = (
                (<wide*>self.by_columns)[q] * self.row_scale[other] * self.column_scale[own]
            )
        if d.symmetry != GENERAL:
            return
        x = <wide*>leaf.upper + j * leaf.order
        for q in range(self.row_starts[own], self.row_starts[own + 1]):
            other = self.row_indices[q]
            x[d.place[self.position[other]]] = (
                conj((<wide*>self.by_rows)[q]) * self.row_scale[own] * self.column_scale[other]
            )

    cdef inline void fetch_ahead(self, Py_ssize_t number, wide* _) noexcept nogil:
        """The entries of a later pivot, since the order jumps about in the matrix."""
        cdef Py_ssize_t other
        if number + 2 * AHEAD < self.order.shape[0]:
            other = self.order[number + 2 * AHEAD]
            prefetch(&self.column_starts[other])
            prefetch(&self.row_starts[other])
            other = self.order[number + AHEAD]
            fetch_line(&self.column_starts[other], &self.column_indices[0], <wide*>self.by_columns)
            if self.triangles == 2:
                fetch_line(&self.row_starts[other], &self.row_indices[0], <wide*>self.by_rows)

    cdef int take_pivots(self, Desk* d, Ledger* ledger, bint zeros, wide* _) except -1 nogil:
        """As many as the fully summed columns of the front have."""
        cdef Front* f = d.front
        cdef Py_ssize_t end = 0
        cdef bint can_go_on = True
        d.takes_zeros = zeros
        while f.done < f.width and (can_go_on or end < f.width):
            end = min(f.width, max(end, f.done + WINDOW) if can_go_on else end + WINDOW)
            can_go_on = eliminate_window(d, end, _)
            self.record(d, ledger)
            share(
                d, STORE, in_pieces(f.done - d.first, COLUMNS_AT_ONCE),
                (f.done - d.first) * (f.order - d.first) * self.triangles, _,
            )
        return 0

    cdef int count_delays(
        self, Desk* d, Ledger* ledger, double delayed, double own, double height
    ) except -1 nogil:
        """A task that may run beside others has a limit of its own, since a thread that waits for
        it does not hear Ctrl-C."""
        cdef double steps = steps_of(own + delayed, height) - steps_of(own, height)
        d.added_steps += steps
        d.added_entries += delayed * (delayed + 2 * (own + height))
        ledger.added_steps += steps * (ledger != self.ledgers + self.ledger_count - 1)
        if ledger.added_steps > self.most_steps_a_task:
            with gil:
                raise DelayError
        return self.check_delays()

    cdef int check_delays(self) except -1 nogil:
        cdef double steps = 0, entries = 0
        cdef Py_ssize_t i
        for i in range(self.desk_count):
            steps += self.desks[i].added_steps
            entries += self.desks[i].added_entries
        if steps > self.most_steps or entries > self.most_entries:
            with gil:
                raise DelayError
        return 0

    cdef Front* assemble(self, Py_ssize_t s, Desk* d, Ledger* ledger, wide* _) except NULL nogil:
        """First come the children's delayed pivots, then the node's own, then the rows below."""
        cdef Py_ssize_t i, delayed = 0, child = self.first_child[s], left = self.first_column[s]
        cdef Py_ssize_t own = self.first_column[s + 1] - left
        cdef Py_ssize_t height = self.first_row[s + 1] - self.first_row[s]
        cdef Leaf leaf
        while child >= 0:
            if self.fronts[child]:
                delayed += self.fronts[child].width - self.fronts[child].done
            child = self.sibling[child]
        if delayed:
            self.count_delays(d, ledger, delayed, own, height)
        cdef Front* f = new_front(
            delayed + own + height, delayed + own, d.symmetry != GENERAL, sizeof(wide)
        )
        d.front = self.fronts[s] = f
        for i in range(delayed, f.order):
            rows_of(f)[i] = columns_of(f)[i] = (
                left + i - delayed if i < f.width else self.below[self.first_row[s] + i - f.width]
            )
            d.place[rows_of(f)[i]] = i
        share(d, CLEAR, in_pieces(f.padded, STRIP), f.order * f.order * self.triangles // 4, _)
        for i in range(left, left + own):
            self.add_entries(d, i, i if f.is_triangle else left, left + own, _)
        child, delayed = self.first_child[s], 0
        while child >= 0:
            d.child = self.fronts[child]
            if d.child:
                delayed = self.add_child(d, delayed, _)
                free(d.child)
                self.fronts[child] = NULL
            else:
                leaf = self.leaf_at(child)
                subtract_leaf(d, &leaf, _)
            child = self.sibling[child]
        return f

    cdef void add_entries(
        self, Desk* d, Py_ssize_t number, Py_ssize_t top, Py_ssize_t right, wide* _
    ) noexcept nogil:
        """The matrix's column of this number from `top` down, and its row from `right` on.

        The other entries are written too, to `unwanted`: a branch would be hard to predict.
        """
        cdef Py_ssize_t q, i, other, own = self.order[number], j = d.place[number]
        cdef const int32_t* position = &self.position[0]
        cdef wide* x = column(d.front, j, _)
        cdef wide unwanted
        cdef wide* targets[2]
        targets[0] = &unwanted
        self.fetch_ahead(number, _)
        for q in range(self.column_starts[own], self.column_starts[own + 1]):
            other = self.column_indices[q]
            i = position[other]
            targets[1] = x + d.place[i]
            targets[i >= top][0] = (
                (<wide*>self.by_columns)[q] * self.row_scale[other] * self.column_scale[own]
            )
        if d.symmetry != GENERAL or right == self.order.shape[0]:
            return
        for q in range(self.row_starts[own], self.row_starts[own + 1]):
            other = self.row_indices[q]
            i = position[other]
            targets[1] = column(d.front, d.place[i], _) + j
            targets[i >= right][0] = (
                (<wide*>self.by_rows)[q] * self.row_scale[own] * self.column_scale[other]
            )

    cdef Py_ssize_t add_child(self, Desk* d, Py_ssize_t at, wide* _) except -1 nogil:
        """Its delayed pivots go from `at` on; returns where they end."""
        cdef Front* child = d.child
        cdef Py_ssize_t i, rest = child.order - child.done
        reserve(&d.places, (2 * child.order + 1) * sizeof(int32_t))
        cdef int32_t* places = <int32_t*>on_line(d.places.data)
        for i in range(child.done, child.width):
            places[i] = at
            rows_of(d.front)[at], columns_of(d.front)[at] = rows_of(child)[i], columns_of(child)[i]
            at += 1
        for i in range(child.width, child.order):
            places[i] = d.place[rows_of(child)[i]]
        d.runs = 0
        for i in range(child.done, child.order):
            places[child.order + d.runs] = i
            d.runs += i == child.done or places[i] != places[i - 1] + 1
        places[child.order + d.runs] = child.order
        share(d, ADD_CHILD, in_pieces(rest, COLUMNS_AT_ONCE), rest * rest * self.triangles // 2, _)
        return at

    cdef int record(self, Desk* d, Ledger* ledger) except -1 nogil:
        """Enter the pending panels in the ledger, and find room for their values."""
        cdef Front* f = d.front
        cdef Py_ssize_t p, side, rows, count = 0, offset = 0
        cdef char* room[2]
        cdef Panel* panel = NULL
        for p in range(d.first, f.done):
            count += f.order - d.panel_of[p - d.first]
        cdef bint fits = ledger.free + count <= ledger.limit
        cdef int64_t start = ledger.free if fits else ledger.spill[0].used // self.itemsize
        room[1] = NULL
        for side in range(self.triangles):
            room[side] = (
                self.values[side] + start * self.itemsize if fits
                else extend(ledger.spill + side, count * self.itemsize)
            )
        ledger.free += count * fits
        for p in range(d.first, f.done):
            rows = f.order - d.panel_of[p - d.first]
            if p == d.panel_of[p - d.first]:
                panel = <Panel*>extend(&ledger.panels, sizeof(Panel))
                panel[0] = Panel(0, rows, start + offset if fits else -1 - start - offset)
                for side in range(self.triangles):
                    memcpy(
                        extend(ledger.numbers + side, rows * sizeof(int32_t)),
                        (columns_of(f) if side else rows_of(f)) + p, rows * sizeof(int32_t),
                    )
            panel.width += 1
            d.lower_at[p - d.first] = room[0] + offset * self.itemsize
            d.upper_at[p - d.first] = room[self.triangles - 1] + offset * self.itemsize
            offset += rows
        return 0

    def layout(self):
        """`first_panel` of each task, and `first_column, first_row, first_value` of each panel."""
        cdef Py_ssize_t task, p = 0, spilled = self.planned
        cdef Panel* panel
        starts = np.zeros(self.ledger_count + 1, np.int32)
        cdef int32_t[::1] first_panel = starts
        for task in range(self.ledger_count):
            p += self.ledgers[task].panels.used // sizeof(Panel)
            first_panel[task + 1] = p
        count = first_panel[self.ledger_count]
        arrays = (
            np.zeros(count + 1, np.int32), np.zeros(count + 1, np.int64), np.empty(count, np.int64)
        )
        cdef int32_t[::1] first_column = arrays[0]
        cdef int64_t[::1] first_row = arrays[1]
        cdef int64_t[::1] first_value = arrays[2]
        for task in range(self.ledger_count):
            panel = <Panel*>self.ledgers[task].panels.data
            for p in range(first_panel[task], first_panel[task + 1]):
                first_column[p + 1] = first_column[p] + panel.width
                first_row[p + 1] = first_row[p] + panel.rows - panel.width
                first_value[p] = panel.start if panel.start >= 0 else spilled - 1 - panel.start
                panel += 1
            spilled += self.ledgers[task].spill[0].used // self.itemsize
        return (starts, *arrays)

    def positions(
        self, Py_ssize_t side, const int32_t[::1] first_panel, const int32_t[::1] first_column,
        const int64_t[::1] first_row,
    ):
        """In L or in U^H: the position of each number, and `below`."""
        cdef Py_ssize_t task, p, i, stage
        arrays = (
            np.empty(self.order.shape[0], np.int32),
            np.empty(first_row[first_row.shape[0] - 1], np.int32),
        )
        cdef int32_t[::1] position = arrays[0]
        cdef int32_t[::1] below = arrays[1]
        cdef const int32_t* numbers
        with nogil:
            for stage in range(2):  # every position must be known before any is looked up
                for task in range(self.ledger_count):
                    numbers = <int32_t*>self.ledgers[task].numbers[side].data
                    for p in range(first_panel[task], first_panel[task + 1]):
                        for i in range(first_column[p], first_column[p + 1]):
                            position[numbers[i - first_column[p]]] = i
                        numbers += first_column[p + 1] - first_column[p]
                        for i in range(first_row[p], first_row[p + 1] if stage else 0):
                            below[i] = position[numbers[i - first_row[p]]]
                        numbers += first_row[p + 1] - first_row[p]
        return arrays

    def take_values(self, Py_ssize_t side):
        """Those of L or of U^H, with the spills at the end and zeros in what went unused."""
        cdef Py_ssize_t task, spilled = 0
        cdef Ledger* ledger
        values = self.factors[side]
        for task in range(self.ledger_count):
            ledger = self.ledgers + task
            if ledger.free < ledger.limit:
                values[ledger.free:ledger.limit] = 0
            spilled += ledger.spill[side].used // self.itemsize
        cdef Py_ssize_t end = self.planned * self.itemsize
        values.resize(self.planned + spilled, refcheck=False)
        cdef char* memory = <char*>cnp.PyArray_DATA(values)
        for task in range(self.ledger_count):
            ledger = self.ledgers + task
            if ledger.spill[side].used:
                memcpy(memory + end, ledger.spill[side].data, ledger.spill[side].used)
                end += ledger.spill[side].used
        return values

    def inverse_of_pivots(self):
        """The diagonal and the subdiagonal of the inverse of D, by number."""
        return self.middle

"""Iterative refinement of a solve beyond double precision, with factors in double.

The two blocks are solved on a thread each, so a solve in expansions never takes the GIL.
"""

cimport cython
from expansions cimport LANES, Expansions, Lanes, choose_expansions, expand_reals
from libc.math cimport INFINITY, ceil, fabs, log2
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from mpfr cimport rows_of, word, words_of
from steps cimport MapTable

import numpy as np

from . import maps

cdef const MapTable* MAPS = <MapTable*><size_t>maps.TABLE

cdef enum:
    TERM_BITS = 52
    BEYOND = 4  # bits of the solution beyond its last one, to which it is refined
    GUARD = 12  # bits for the rounding errors of a residual, before the condition magnifies them

cdef double worst_condition = 1e12  # beyond it, refinement gains too few digits a step
WORST_CONDITION = worst_condition


cdef class Defect:
    """The residual and the solution of one right-hand side, as refinement sees them.

    A subclass in Python defines `correct()` for `take_step`, and `update()` for `update_residual`.
    """

    cdef double take_step(self) except? -1 nogil:
        """Add the residual's solve in double to the solution. Returns the binary logarithm of that
        step's largest scaled entry, which is infinite if any entry is not finite."""
        with gil:
            return self.correct()

    cdef int update_residual(self, double bits) except -1 nogil:
        """Subtract the product of the latest step, to so many bits of that step's size."""
        with gil:
            self.update()
        return 0

    cdef int take_last_step(self) except -1 nogil:
        """A step of which no more need be found than the caller reads."""
        self.take_step()
        return 0


cdef bint converges(Defect defect, double condition, long bits) except -1 nogil:
    cdef double lost = log2(max(condition, 1)), first = defect.take_step()
    cdef double size = first, before = first, gained, rate
    cdef bint is_first = True
    while size < INFINITY:
        gained, rate = first - size, before - size
        if size == -INFINITY or bits < 53 or gained + rate >= bits + BEYOND:
            return True
        if rate < 2 and not is_first:
            return gained >= bits - log2(worst_condition) - BEYOND
        defect.update_residual(bits + GUARD + lost - gained)
        # The size of the last step goes unseen, so a lucky rate does not count.
        if gained + 2 * min(rate, 53 - lost) >= bits + BEYOND:
            defect.take_last_step()
            return True
        before, size, is_first = size, defect.take_step(), False
    return False


def refine(Defect defect not None, double condition, long bits):
    """False if the corrections stop shrinking before they are down to rounding error."""
    return converges(defect, condition, bits)


@cython.final
cdef class ExpandedDefect(Defect):
    """The residual is a sum of doubles, from which the exact product of each step is taken.

    Wide numbers are touched only at the `inputs` and the `outputs`. The three `kernels` solve from
    the inputs, with the whole block, and for the outputs, so that the first and the last step read
    only part of the factors. All arrays count a complex number as two real ones.
    """

    cdef const Expansions* e
    cdef object first, whole, last
    cdef const int64_t[::1] starts, inputs, outputs
    cdef const int32_t[:, ::1] columns
    cdef const double[:, ::1] values
    cdef const double[::1] weights
    cdef double[:, ::1] residual
    cdef double[::1] given, step, found
    cdef char[:, ::1] solution  # an unaligned `Lanes` in each row
    cdef double condition
    cdef long bits
    cdef Py_ssize_t words  # of a real number
    cdef int parts, threads
    cdef bint is_first

    def __init__(
        self, long bits, bint is_complex, kernels, strips, inputs, outputs, weights,
        double condition, int threads,
    ):
        """`strips` are minus the block, and `weights` scale a step for measuring its size."""
        self.e = choose_expansions(bits)
        if not self.e:
            raise ValueError("this precision has no expansions")
        self.first, self.whole, self.last = kernels
        self.starts, self.columns, self.values = strips
        self.inputs, self.outputs, self.weights = inputs, outputs, weights
        self.bits, self.condition, self.threads = bits, condition, threads
        self.words, self.parts = words_of(bits), 1 + is_complex
        kind = 3 if is_complex else 1  # of `kind_of`, for double precision
        given, size, read = [len(a) // self.parts for a in (inputs, weights, outputs)]
        self.first.check(kind, size, given)
        self.whole.check(kind, size, size)
        self.last.check(kind, read, size)
        terms = (bits + TERM_BITS - 1) // TERM_BITS
        self.residual = np.zeros((terms, LANES * (len(self.starts) - 1)))
        self.given, self.step, self.found = (np.zeros(len(a)) for a in (inputs, weights, outputs))
        self.solution = np.zeros(((len(outputs) + LANES - 1) // LANES, sizeof(Lanes)), np.int8)

    def solve(self, const word[:, ::1] x, word[:, ::1] out):
        """False if expansions cannot hold `x`, or refinement fails."""
        cdef Py_ssize_t width = self.parts * self.words
        cdef const word* source = rows_of(x, self.inputs.shape[0] // self.parts, width)
        cdef word* target = rows_of(out, self.outputs.shape[0] // self.parts, width)
        cdef bint is_solved
        with nogil:
            is_solved = self.start(source) and converges(self, self.condition, self.bits)
            if is_solved:
                self.finish(target)
        return is_solved

    cdef bint start(self, const word* x) noexcept nogil:
        cdef Py_ssize_t i, t, n = self.inputs.shape[0]
        cdef Lanes lanes
        memset(&self.residual[0, 0], 0, self.residual.shape[0] * self.residual.strides[0])
        for i in range(self.solution.shape[0]):
            memset(&self.solution[i, 0], 0, sizeof(Lanes))
        self.is_first = True
        for i in range(n):
            if i % LANES == 0 and not expand_reals(self.e, &lanes, x, i, n, self.words):
                return False
            self.given[i] = lanes.terms[0][i % LANES] + lanes.terms[1][i % LANES]
            for t in range(self.residual.shape[0]):
                self.residual[t, self.inputs[i]] = lanes.terms[t][i % LANES]
        return True

    cdef double take_step(self) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double size, largest = 0
        if self.is_first:
            self.apply(self.first, self.given, self.step)
        else:
            self.apply(self.whole, self.residual[0], self.step)
        self.is_first = False
        for i in range(self.step.shape[0]):
            size = fabs(self.step[i] * self.weights[i])
            if not size <= largest:
                largest = size if size < INFINITY else INFINITY
        for i in range(self.found.shape[0]):
            self.found[i] = self.step[self.outputs[i]]
        self.add_found()
        return log2(largest)

    cdef int update_residual(self, double bits) except -1 nogil:
        cdef int terms = <int>min(ceil(bits / TERM_BITS), self.residual.shape[0])
        self.e.add_product(
            &self.residual[0, 0], terms, self.starts.shape[0] - 1, &self.starts[0],
            &self.columns[0, 0], &self.values[0, 0], &self.step[0],
        )
        return 0

    cdef int take_last_step(self) except -1 nogil:
        self.apply(self.last, self.residual[0], self.found)
        self.add_found()
        return 0

    cdef void apply(self, kernel, double[::1] x, double[::1] out) noexcept nogil:
        MAPS.apply(<void*>kernel, first_entry(x), first_entry(out), self.threads)

    cdef void add_found(self) noexcept nogil:
        cdef Py_ssize_t strip, count
        cdef Lanes total, term
        for strip in range(self.solution.shape[0]):
            count = min(LANES, self.found.shape[0] - strip * LANES)
            memset(&term, 0, sizeof(Lanes))
            memcpy(term.terms[0], &self.found[strip * LANES], count * sizeof(double))
            memcpy(&total, &self.solution[strip, 0], sizeof(Lanes))
            self.e.add(&total, &term)
            memcpy(&self.solution[strip, 0], &total, sizeof(Lanes))

    cdef void finish(self, word* out) noexcept nogil:
        cdef Py_ssize_t strip, count
        cdef Lanes total
        for strip in range(self.solution.shape[0]):
            count = min(LANES, self.found.shape[0] - strip * LANES)
            memcpy(&total, &self.solution[strip, 0], sizeof(Lanes))
            self.e.round(&total, count, self.bits, out + strip * LANES * self.words, self.words)


cdef inline double* first_entry(double[::1] x) noexcept nogil:
    return &x[0] if x.shape[0] else NULL

"""The fused types of the kernels, and the vectorised operations of tiles.h."""

from libc.stdint cimport int32_t, int64_t

ctypedef float complex floatcomplex

ctypedef fused scalar:
    float
    double
    floatcomplex
    double complex

ctypedef fused wide:
    double
    double complex

ctypedef fused index:
    int32_t
    int64_t

cdef enum:
    # Multiply-adds below which waking a second thread costs more than it saves.
    PARALLEL_WORK = 20000
    # Rows of a dense matrix, or columns of a panel, that are taken together.
    BLOCK = 32

cdef enum Symmetry:
    GENERAL
    SYMMETRIC
    HERMITIAN


cdef extern from "tiles.h" nogil:
    ctypedef void (*TileOp "gpmr_tile_op *")(
        Py_ssize_t offset, Py_ssize_t n, void** W, Py_ssize_t k,
        void** Z, Py_ssize_t s, void* coefficients, Py_ssize_t ld
    ) noexcept

    ctypedef void (*UpdateOp "gpmr_update_op *")(
        Py_ssize_t k, Py_ssize_t strips, const double* A, const double* B, double* C, Py_ssize_t ld
    ) noexcept

    ctypedef Py_ssize_t (*EliminateOp "gpmr_eliminate_op *")(
        double* F, Py_ssize_t padded, Py_ssize_t width, double least, double* U, double* room
    ) noexcept

    ctypedef void (*PanelOp "gpmr_panel_op *")(
        Py_ssize_t left, Py_ssize_t width, Py_ssize_t height, const int32_t* below, const void* T,
        void* X, Py_ssize_t stride,
    ) noexcept

    enum: NARROW "GPMR_NARROW"

    ctypedef void (*NarrowOp "gpmr_narrow_op *")(
        Py_ssize_t left, Py_ssize_t width, Py_ssize_t height, const int32_t* below, const void* T,
        void* x,
    ) noexcept

    ctypedef void (*RelativeOp "gpmr_relative_op *")(
        Py_ssize_t top, Py_ssize_t n, const void* r, const void* d, const double* p,
        const double* q, const double* weights, double* sums,
    ) noexcept

    ctypedef struct Nodes "gpmr_nodes":
        const int32_t* starts
        const int32_t* columns
        const double* blocks
        int height, width

    ctypedef Py_ssize_t (*NodeOp "gpmr_node_op *")(
        const Nodes* left, Py_ssize_t row, const Nodes* right, int32_t* slot_of, double* room,
        int32_t* found, double* blocks,
    ) noexcept

    ctypedef struct Tiles "gpmr_tiles":
        const char* instruction_set
        TileOp dots[4]
        TileOp subtract[4]
        UpdateOp update
        EliminateOp eliminate
        Py_ssize_t row_bytes
        PanelOp forward[4]
        PanelOp backward[4]
        NarrowOp narrow_forward[2]
        NarrowOp narrow_backward[2]
        RelativeOp relative[4]
        NodeOp node_product

    const Tiles* choose_tiles "gpmr_choose_tiles"()


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address) noexcept


cdef inline int kind(const scalar* _) noexcept nogil:
    """The position of this scalar type in the tables of `Tiles`."""
    if scalar is float:
        return 0
    elif scalar is double:
        return 1
    elif scalar is floatcomplex:
        return 2
    else:
        return 3


cdef inline bint worth_padding(int64_t stored, int64_t nonzeros) noexcept nogil:
    """A dense entry costs less than a sparse one, so some stored zeros are a gain."""
    return stored <= nonzeros + nonzeros // 8 + 4


cdef inline scalar conj(scalar a) noexcept nogil:
    if scalar is float or scalar is double:
        return a
    else:
        return a.conjugate()


cdef inline scalar narrowed(const double* sums, Py_ssize_t j, const scalar* _) noexcept nogil:
    """Entry `j` of the sums that `Tiles.dots` accumulates in double precision."""
    if scalar is float or scalar is double:
        return <scalar>sums[j]
    else:
        return <scalar>(<const double complex*>sums)[j]

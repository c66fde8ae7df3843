/* The dense operations under every vectorised kernel. Two work on rows
 * offset .. offset + n of vectors that are given as tables of pointers.
 *
 *   dots:      D[l * ld + j] += W[j]^H Z[l]
 *   subtract:  Z[l] -= sum over j of P[l * ld + j] W[j]       (j < k, l < s)
 *
 * D holds doubles (pairs of them for complex data) whatever the vectors hold.
 */
#ifndef GPMR_TILES_H
#define GPMR_TILES_H

#include <stddef.h>
#include <stdint.h>

typedef void gpmr_tile_op(ptrdiff_t offset, ptrdiff_t n, void *const *W, ptrdiff_t k,
                          void *const *Z, ptrdiff_t s, void *coefficients, ptrdiff_t ld);

/* C -= A B^T in doubles, where C has 8 columns, `ld` apart, and `strips` times 8 rows.
 * A strip of A is k runs of 8 numbers, one from each column; B is one such strip. */
typedef void gpmr_update_op(ptrdiff_t k, ptrdiff_t strips, const double *A, const double *B,
                            double *C, ptrdiff_t ld);

/* Eliminates the leading columns of a small real front with diagonal pivots, for as long as each
 * has the share `least` of the largest entry under it, and returns how many. fronts.pxd has the
 * layout of F. The rows of U, with inverted pivots, go `padded` apart. `room` is as large as U. */
typedef ptrdiff_t gpmr_eliminate_op(double *F, ptrdiff_t padded, ptrdiff_t width, double least,
                                    double *U, double *room);

/* One panel's part in solving T X = X, or T^H X = X, for many right-hand sides; panels.pyx has
 * the layout of T. A row of X is `row_bytes` long, with an entry of each right-hand side, and
 * the next one is `stride` times as far on. */
typedef void gpmr_panel_op(ptrdiff_t left, ptrdiff_t width, ptrdiff_t height,
                           const int32_t *below, const void *T, void *X, ptrdiff_t stride);

/* Likewise for one real right-hand side, and a panel of at most GPMR_NARROW columns. */
#define GPMR_NARROW 8
typedef void gpmr_narrow_op(ptrdiff_t left, ptrdiff_t width, ptrdiff_t height,
                            const int32_t *below, const void *T, void *x);

/* Adds to `sums` those of `relative_squares` in residuals.pyx, for n rows of `r` and `d` from `top`
 * on, and the first n of `p` and `q`. `weights` has one for each of the four. */
typedef void gpmr_relative_op(ptrdiff_t top, ptrdiff_t n, const void *r, const void *d,
                              const double *p, const double *q, const double *weights,
                              double *sums);

/* Compressed rows of blocks with two or three rows and columns, as in nodal.pyx. */
typedef struct {
    const int32_t *starts, *columns;
    const double *blocks;
    int height, width;
} gpmr_nodes;

/* Writes the columns and the blocks of one row of a product, and returns how many. `slot_of` has
 * -1 for each column and `room` twelve zeros for each block of the row, before and after. */
typedef ptrdiff_t gpmr_node_op(const gpmr_nodes *left, ptrdiff_t row, const gpmr_nodes *right,
                               int32_t *slot_of, double *room, int32_t *found, double *blocks);

/* The tables are indexed by scalar type: float32, float64, complex64, complex128. */
typedef struct {
    const char *instruction_set;
    gpmr_tile_op *dots[4];
    gpmr_tile_op *subtract[4];
    gpmr_update_op *update;
    gpmr_eliminate_op *eliminate;
    ptrdiff_t row_bytes;
    gpmr_panel_op *forward[4];
    gpmr_panel_op *backward[4];
    gpmr_narrow_op *narrow_forward[2];
    gpmr_narrow_op *narrow_backward[2];
    gpmr_relative_op *relative[4];
    gpmr_node_op *node_product;
} gpmr_tiles;

/* The widest operations that this processor runs. The environment variable
 * GPMR_CY_SIMD, set to "baseline" or "avx2", lowers the choice. */
const gpmr_tiles *gpmr_choose_tiles(void);

#endif

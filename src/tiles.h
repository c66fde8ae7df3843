/* The two dense operations under every vectorised kernel, on rows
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

typedef void gpmr_tile_op(ptrdiff_t offset, ptrdiff_t n, void *const *W, ptrdiff_t k,
                          void *const *Z, ptrdiff_t s, void *coefficients, ptrdiff_t ld);

/* Indexed by scalar type: float32, float64, complex64, complex128. */
typedef struct {
    const char *instruction_set;
    gpmr_tile_op *dots[4];
    gpmr_tile_op *subtract[4];
} gpmr_tiles;

/* The widest operations that this processor runs. The environment variable
 * GPMR_CY_SIMD, set to "baseline" or "avx2", lowers the choice. */
const gpmr_tiles *gpmr_choose_tiles(void);

#endif

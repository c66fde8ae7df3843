/* Compiled once for each instruction set; GPMR_TILES names the resulting table. */
#include "tiles.h"

#include "instruction_set.h"

/* A register tile is ROWS vectors of W by COLUMNS vectors of Z. That of an update is
 * UPDATE_STRIPS strips by as many columns as a vector has doubles. That of a panel is SUMS rows
 * of SPAN vectors. */
#define ROWS 4
#if defined(__AVX512F__)
#define COLUMNS 4
#define UPDATE_STRIPS 3
#define SUMS 8
#elif defined(__AVX2__)
#define COLUMNS 2
#define UPDATE_STRIPS 1
#define SUMS 4
#else
#define COLUMNS 2
#define UPDATE_STRIPS 1
#define SUMS 4
#endif

/* Vectors in a row of many right-hand sides. */
#define SPAN 2

/* Real numbers in the stack copies that complex arithmetic needs. */
#define STAGE 1024

#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* Over less than a vector. The empty assembly hides the count from the compiler, which would
 * spend most of its time on vectorising and unrolling these loops. */
#define FOR_REST(t, start, stop) for (ptrdiff_t t = start; t < stop; t = next_of(t))
INLINE ptrdiff_t next_of(ptrdiff_t t)
{
    __asm__("" : "+r"(t));
    return t + 1;
}

/* GCC would rather load a vector again for each use, and loads are what limits a tile. */
#ifdef __AVX2__
#define IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define IN_REGISTER(value) (void)0
#endif

#define real float
#define NAME(name) name##_float
#include "tiles_template.h"
#include "tiles_panels.h"
#include "tiles_narrow.h"
#include "tiles_rows.h"
#undef real
#undef NAME

#define real double
#define NAME(name) name##_double
#include "tiles_template.h"
#include "tiles_panels.h"
#include "tiles_narrow.h"
#include "tiles_rows.h"

enum { STRIP = 8, LANES = VECTOR_BYTES / sizeof(double), VECTORS = STRIP / LANES };

INLINE void update_tile(const int strips, ptrdiff_t k, const double *A, const double *B,
                        double *C, ptrdiff_t ld)
{
    vector_double sums[LANES][UPDATE_STRIPS * VECTORS], a[UPDATE_STRIPS * VECTORS];
    UNROLLED for (int j = 0; j < LANES; j++)
        UNROLLED for (int i = 0; i < strips * VECTORS; i++) {
            sums[j][i] = (vector_double){0};
            __builtin_prefetch(C + j * ld + i * LANES, 1);
        }
    for (ptrdiff_t p = 0; p < k; p++) {
        UNROLLED for (int i = 0; i < strips * VECTORS; i++)
            a[i] = ((const vector_double *)(A + (i / VECTORS * k + p) * STRIP))[i % VECTORS];
        UNROLLED for (int j = 0; j < LANES; j++)
            UNROLLED for (int i = 0; i < strips * VECTORS; i++)
                sums[j][i] += a[i] * B[p * STRIP + j];
    }
    UNROLLED for (int j = 0; j < LANES; j++)
        UNROLLED for (int i = 0; i < strips * VECTORS; i++)
            ((vector_double *)(C + j * ld))[i] -= sums[j][i];
}

static void update(ptrdiff_t k, ptrdiff_t strips, const double *A, const double *B, double *C,
                   ptrdiff_t ld)
{
#define TILES(count)                                                                   \
    for (; s + count <= strips; s += count)                                            \
        for (int j = 0; j < STRIP; j += LANES)                                         \
            update_tile(count, k, A + s * k * STRIP, B + j, C + j * ld + s * STRIP, ld);
    ptrdiff_t s = 0;
#if UPDATE_STRIPS == 3
    TILES(3) TILES(2)
#endif
    TILES(1)
#undef TILES
}

#include "tiles_front.h"
#include "tiles_nodes.h"

const gpmr_tiles GPMR_TILES = {
    INSTRUCTION_SET,
    {dots_float, dots_double, complex_dots_float, complex_dots_double},
    {subtract_float, subtract_double, complex_subtract_float, complex_subtract_double},
    update,
    eliminate,
    SPAN * VECTOR_BYTES,
    {forward_float, forward_double, complex_forward_float, complex_forward_double},
    {backward_float, backward_double, complex_backward_float, complex_backward_double},
    {narrow_forward_float, narrow_forward_double},
    {narrow_backward_float, narrow_backward_double},
    {relative_float, relative_double, complex_relative_float, complex_relative_double},
    node_product,
};

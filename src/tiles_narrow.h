/* The solves of tiles.h with a small real panel, for one right-hand side.
 *
 * Most panels of a mesh are so small that the time goes into mispredicting the ends of loops. Here
 * each width has its own code, which leaves one loop and keeps the panel's unknowns in registers.
 */

INLINE void NAME(forward_narrow)(const int width, ptrdiff_t height, const int32_t *below,
                                 const real *T, real *own, real *x)
{
    ptrdiff_t ld = width + height;
    real known[GPMR_NARROW];
    UNROLLED for (int j = 0; j < width; j++) {
        real rest = own[j];
        UNROLLED for (int p = 0; p < j; p++) rest -= T[p * ld + j] * known[p];
        own[j] = known[j] = rest * T[j * ld + j];
    }
    FOR_REST(i, 0, height) {
        real rest = x[below[i]];
        UNROLLED for (int j = 0; j < width; j++) rest -= T[j * ld + width + i] * known[j];
        x[below[i]] = rest;
    }
}

INLINE void NAME(backward_narrow)(const int width, ptrdiff_t height, const int32_t *below,
                                  const real *T, real *own, real *x)
{
    ptrdiff_t ld = width + height;
    real rest[GPMR_NARROW];
    UNROLLED for (int j = 0; j < width; j++) rest[j] = own[j];
    FOR_REST(i, 0, height) {
        real known = x[below[i]];
        UNROLLED for (int j = 0; j < width; j++) rest[j] -= T[j * ld + width + i] * known;
    }
    UNROLLED for (int j = width - 1; j >= 0; j--) {
        real known = own[j] = rest[j] * T[j * ld + j];
        UNROLLED for (int p = 0; p < j; p++) rest[p] -= T[p * ld + j] * known;
    }
}

#define CASE(op, width) case width: NAME(op)(width, height, below, T, (real *)x + left, x); break;
#define DEFINE(name, op)                                                                   \
    static void NAME(name)(ptrdiff_t left, ptrdiff_t width, ptrdiff_t height,              \
                           const int32_t *below, const void *T, void *x)                   \
    {                                                                                      \
        switch (width) {                                                                   \
            CASE(op, 1) CASE(op, 2) CASE(op, 3) CASE(op, 4)                                \
            CASE(op, 5) CASE(op, 6) CASE(op, 7) CASE(op, GPMR_NARROW)                      \
        }                                                                                  \
    }
DEFINE(narrow_forward, forward_narrow)
DEFINE(narrow_backward, backward_narrow)
#undef DEFINE
#undef CASE

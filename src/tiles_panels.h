/* The panel operations of tiles.h for one `real` type and its complex counterpart.
 *
 * `parts` is 2 for complex numbers and `sign` is -1 to conjugate T. Like `count`, they are
 * constants after inlining. Positions in T are in scalars, whether real or complex.
 */

#define vector NAME(vector)
#define LANES ((int)(VECTOR_BYTES / sizeof(real)))

typedef struct { vector v[SPAN]; } NAME(row);
#define row NAME(row)

/* re + i im, for two vectors of complex numbers. */
INLINE vector NAME(joined)(vector re, vector im, const int sign)
{
    vector turned;
    UNROLLED for (int l = 0; l < LANES; l++) turned[l] = l % 2 ? im[l - 1] : -im[l + 1];
    return sign > 0 ? re + turned : re - turned;
}

/* sums[r] = the sum over p < n of T[r * across + p * along] X[places[p]], for r < count.
 * Without `places`, the rows of X are consecutive. */
INLINE void NAME(sum_rows)(const int parts, const int sign, const int count, ptrdiff_t n,
                           const real *T, ptrdiff_t across, ptrdiff_t along, const row *X,
                           ptrdiff_t stride, const int32_t *places, row *sums)
{
    vector totals[SUMS][SPAN] = {{{0}}};
    ROLLED for (ptrdiff_t p = 0; p < n; p++) {
        const row *x = X + stride * (places ? places[p] : p);
        const real *t = T + parts * p * along;
        __builtin_prefetch(t + (places ? p % count * parts * across : 0) + 256 / sizeof(real));
        UNROLLED for (int r = 0; r < count * parts; r++)
            UNROLLED for (int s = 0; s < SPAN; s++)
                totals[r][s] += t[r / parts * parts * across + r % parts] * x->v[s];
    }
    UNROLLED for (int r = 0; r < count; r++)
        UNROLLED for (int s = 0; s < SPAN; s++)
            sums[r].v[s] = parts == 1 ? totals[r][s]
                                      : NAME(joined)(totals[2 * r][s], totals[2 * r + 1][s], sign);
}

INLINE void NAME(subtract_row)(row *x, const row *sum)
{
    UNROLLED for (int s = 0; s < SPAN; s++) x->v[s] -= sum->v[s];
}

/* x = (x - sum) * inverse. */
INLINE void NAME(solve_row)(const int parts, const int sign, const real *inverse, const row *sum,
                            row *x)
{
    UNROLLED for (int s = 0; s < SPAN; s++) {
        vector rest = x->v[s] - sum->v[s];
        x->v[s] = inverse[0] * rest;
        if (parts == 2) x->v[s] = NAME(joined)(x->v[s], inverse[1] * rest, sign);
    }
}

/* Runs `statement` for blocks of `count` that cover `i` from 0 to `n`, the largest first. */
#define IN_BLOCKS(n, statement)                                                              \
    ptrdiff_t i = 0;                                                                         \
    ROLLED for (const int count = SUMS / parts; i + count <= n; i += count) statement        \
    if (parts == 1)                                                                          \
        ROLLED for (const int count = 3; i + count <= n; i += count) statement               \
    ROLLED for (const int count = 1; i < n; i++) statement

INLINE void NAME(forward_panel)(const int parts, ptrdiff_t left, ptrdiff_t width, ptrdiff_t height,
                                const int32_t *below, const real *T, row *X, ptrdiff_t stride)
{
    ptrdiff_t ld = width + height;
    row sums[SUMS], *own = X + stride * left;
    for (ptrdiff_t j = 0; j < width; j++) {
        NAME(sum_rows)(parts, 1, 1, j, T + parts * j, 1, ld, own, stride, NULL, sums);
        NAME(solve_row)(parts, 1, T + parts * (j * ld + j), sums, own + stride * j);
    }
    IN_BLOCKS(height, {
        const real *rows = T + parts * (width + i);
        NAME(sum_rows)(parts, 1, count, width, rows, 1, ld, own, stride, NULL, sums);
        UNROLLED for (int r = 0; r < count; r++)
            NAME(subtract_row)(X + stride * below[i + r], sums + r);
    })
}

INLINE void NAME(backward_panel)(const int parts, ptrdiff_t left, ptrdiff_t width,
                                 ptrdiff_t height, const int32_t *below, const real *T, row *X,
                                 ptrdiff_t stride)
{
    ptrdiff_t ld = width + height;
    row sums[SUMS], *own = X + stride * left;
    IN_BLOCKS(width, {
        const real *columns = T + parts * (i * ld + width);
        NAME(sum_rows)(parts, -1, count, height, columns, ld, 1, X, stride, below, sums);
        UNROLLED for (int r = 0; r < count; r++)
            NAME(subtract_row)(own + stride * (i + r), sums + r);
    })
    for (ptrdiff_t j = width - 1; j >= 0; j--) {
        const real *pivot = T + parts * (j * ld + j);
        const row *later = own + stride * (j + 1);
        NAME(sum_rows)(parts, -1, 1, width - 1 - j, pivot + parts, 0, 1, later, stride, NULL, sums);
        NAME(solve_row)(parts, -1, pivot, sums, own + stride * j);
    }
}

#define DEFINE(name, op, parts)                                                   \
    static void NAME(name)(ptrdiff_t left, ptrdiff_t width, ptrdiff_t height,     \
                           const int32_t *below, const void *T, void *X,          \
                           ptrdiff_t stride)                                      \
    {                                                                             \
        NAME(op)(parts, left, width, height, below, T, X, stride);                \
    }
DEFINE(forward, forward_panel, 1)
DEFINE(backward, backward_panel, 1)
DEFINE(complex_forward, forward_panel, 2)
DEFINE(complex_backward, backward_panel, 2)

#undef DEFINE
#undef IN_BLOCKS
#undef row
#undef LANES
#undef vector

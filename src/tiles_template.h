/* The operations of tiles.h for one `real` type and its complex counterpart. */

typedef real NAME(vector)
    __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real)), may_alias));
#define vector NAME(vector)
#define LANES ((ptrdiff_t)(VECTOR_BYTES / sizeof(real)))
#define AT(pointer) (*(vector *)(pointer))

/* Up to COLUMNS real vectors, each with its coefficients, `stride` numbers apart. */
typedef struct {
    real *z[COLUMNS];
    double *dots[COLUMNS];
    const real *weights[COLUMNS];
    ptrdiff_t stride;
} NAME(panel);

INLINE real NAME(sum)(vector v)
{
    typedef real quarter __attribute__((vector_size(16)));
    union { vector whole; quarter parts[VECTOR_BYTES / 16]; } u = {v};
    quarter q = u.parts[0];
    UNROLLED for (int i = 1; i < VECTOR_BYTES / 16; i++) q += u.parts[i];
    real total = q[0];
    UNROLLED for (int i = 1; i < (int)(16 / sizeof(real)); i++) total += q[i];
    return total;
}

/* `rows` and `columns` are constants after inlining, so the tile stays in registers.
 * The rows in `next` are prefetched, which overlaps memory traffic with arithmetic. It is NULL
 * where they are in cache already, since a prefetch takes the place of a load. */
INLINE void NAME(dots_tile)(const int rows, const int columns, ptrdiff_t n, const real **w,
                            const real **next, const NAME(panel) *p, ptrdiff_t first)
{
    vector sums[ROWS][COLUMNS] = {{{0}}};
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        UNROLLED for (int j = 0; j < rows; j++) {
            vector wj = AT(w[j] + i);
            if (columns > 1) IN_REGISTER(wj);
            if (next) __builtin_prefetch(next[j] + i, 0, 2);
            UNROLLED for (int l = 0; l < columns; l++) sums[j][l] += wj * AT(p->z[l] + i);
        }
    UNROLLED for (int j = 0; j < rows; j++)
        UNROLLED for (int l = 0; l < columns; l++) {
            real total = NAME(sum)(sums[j][l]);
            FOR_REST(t, i, n) total += w[j][t] * p->z[l][t];
            p->dots[l][(first + j) * p->stride] += total;
        }
}

INLINE void NAME(subtract_tile)(const int rows, const int columns, ptrdiff_t n, const real **w,
                                const real **next, const NAME(panel) *p, ptrdiff_t first)
{
    real weight[ROWS][COLUMNS], *z[COLUMNS];
    UNROLLED for (int l = 0; l < columns; l++) {
        z[l] = p->z[l];
        UNROLLED for (int j = 0; j < rows; j++)
            weight[j][l] = p->weights[l][(first + j) * p->stride];
    }
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vector wj[ROWS];
        UNROLLED for (int j = 0; j < rows; j++) {
            wj[j] = AT(w[j] + i);
            if (next) __builtin_prefetch(next[j] + i, 0, 2);
        }
        UNROLLED for (int l = 0; l < columns; l++) {
            vector zl = AT(z[l] + i);
            UNROLLED for (int j = 0; j < rows; j++) zl -= weight[j][l] * wj[j];
            AT(z[l] + i) = zl;
        }
    }
    FOR_REST(t, i, n)
        UNROLLED for (int l = 0; l < columns; l++) {
            real zl = z[l][t];
            UNROLLED for (int j = 0; j < rows; j++) zl -= weight[j][l] * w[j][t];
            z[l][t] = zl;
        }
}

INLINE void NAME(walk)(const int dots, const int columns, const int is_cached, ptrdiff_t offset,
                       ptrdiff_t n, void *const *W, ptrdiff_t k, const NAME(panel) *p)
{
    const real *w[ROWS], *later[ROWS], **next = is_cached ? NULL : later;
#define TILE(rows)                                                         \
    UNROLLED for (int r = 0; r < rows; r++) {                              \
        w[r] = (const real *)W[j + r] + offset;                            \
        later[r] = (const real *)W[MIN(j + r + rows, k - 1)] + offset;     \
    }                                                                      \
    if (dots) NAME(dots_tile)(rows, columns, n, w, next, p, j);            \
    else NAME(subtract_tile)(rows, columns, n, w, next, p, j);             \
    j += rows;
    ptrdiff_t j = 0;
    while (j + ROWS <= k) { TILE(ROWS) }
    if (k - j == 3) { TILE(3) }
    if (k - j == 2) { TILE(2) }
    if (k - j == 1) { TILE(1) }
#undef TILE
}

static void NAME(apply)(int dots, ptrdiff_t columns, int is_cached, ptrdiff_t offset, ptrdiff_t n,
                        void *const *W, ptrdiff_t k, const NAME(panel) *p)
{
#define CASE(count, cached)                                                \
    if (columns == count && (is_cached && count == COLUMNS) == cached) {   \
        if (dots) NAME(walk)(1, count, cached, offset, n, W, k, p);        \
        else NAME(walk)(0, count, cached, offset, n, W, k, p);             \
    }
    CASE(1, 0) CASE(2, 0) CASE(COLUMNS, 1)
#if COLUMNS == 4
    CASE(3, 0) CASE(4, 0)
#endif
#undef CASE
}

INLINE void NAME(real_op)(const int dots, ptrdiff_t offset, ptrdiff_t n, void *const *W,
                          ptrdiff_t k, void *const *Z, ptrdiff_t s, void *C, ptrdiff_t ld)
{
    NAME(panel) p = {.stride = 1};
    for (ptrdiff_t first = 0; first < s; first += COLUMNS) {
        ptrdiff_t columns = MIN(COLUMNS, s - first);
        for (ptrdiff_t l = 0; l < columns; l++) {
            p.z[l] = (real *)Z[first + l] + offset;
            if (dots) p.dots[l] = (double *)C + (first + l) * ld;
            else p.weights[l] = (const real *)C + (first + l) * ld;
        }
        NAME(apply)(dots, columns, first > 0, offset, n, W, k, &p);
    }
}

/* Complex vectors are real ones of twice the length, with a second, staged column:
 *   w^H z = <w, z> + i <w, -i z>      and      z - p w = (z - Re(p) w) + i (0 - Im(p) w). */
INLINE void NAME(complex_op)(const int dots, ptrdiff_t offset, ptrdiff_t n, void *const *W,
                             ptrdiff_t k, void *const *Z, ptrdiff_t s, void *C, ptrdiff_t ld)
{
    real staged[COLUMNS / 2][STAGE] __attribute__((aligned(64)));
    NAME(panel) p = {.stride = 2};
    for (ptrdiff_t at = 2 * offset; at < 2 * (offset + n); at += STAGE) {
        ptrdiff_t length = MIN(STAGE, 2 * (offset + n) - at);
        for (ptrdiff_t first = 0; first < s; first += COLUMNS / 2) {
            ptrdiff_t columns = MIN(COLUMNS / 2, s - first);
            for (ptrdiff_t l = 0; l < columns; l++) {
                real *restrict z = (real *)Z[first + l] + at, *restrict t = staged[l];
                p.z[2 * l] = z;
                p.z[2 * l + 1] = t;
                for (int part = 0; part < 2; part++) {
                    if (dots) p.dots[2 * l + part] = (double *)C + 2 * (first + l) * ld + part;
                    else p.weights[2 * l + part] = (const real *)C + 2 * (first + l) * ld + part;
                }
                for (ptrdiff_t i = 0; i < length; i += 2) {
                    t[i] = dots ? z[i + 1] : 0;
                    t[i + 1] = dots ? -z[i] : 0;
                }
            }
            NAME(apply)(dots, 2 * columns, first > 0, at, length, W, k, &p);
            for (ptrdiff_t l = 0; l < columns && !dots; l++) {
                real *restrict z = p.z[2 * l], *restrict t = staged[l];
                for (ptrdiff_t i = 0; i < length; i += 2) {
                    z[i] -= t[i + 1];
                    z[i + 1] += t[i];
                }
            }
        }
    }
}

#define DEFINE(name, op, dots)                                                         \
    static void NAME(name)(ptrdiff_t offset, ptrdiff_t n, void *const *W, ptrdiff_t k, \
                           void *const *Z, ptrdiff_t s, void *C, ptrdiff_t ld)         \
    {                                                                                  \
        NAME(op)(dots, offset, n, W, k, Z, s, C, ld);                                  \
    }
DEFINE(dots, real_op, 1)
DEFINE(subtract, real_op, 0)
DEFINE(complex_dots, complex_op, 1)
DEFINE(complex_subtract, complex_op, 0)

#undef DEFINE
#undef AT
#undef LANES
#undef vector

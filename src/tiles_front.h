/* The elimination of tiles.h, in which nothing is packed or searched for.
 *
 * `L` has a copy of each pivot's column with zeros down to its diagonal, so that every loop can run
 * over whole vectors. What they leave in the rows of the pivots is never read.
 */

#define AT(pointer) (*(vector_double *)(pointer))
enum { AT_ONCE = 4 }; /* columns of an update */

INLINE double *column_of(double *F, ptrdiff_t padded, ptrdiff_t j)
{
    return F + (padded - STRIP - (j & -STRIP) + j % STRIP) * padded;
}

/* False, with the front as it was, if the pivot is too small. */
INLINE int take_pivot(double *F, ptrdiff_t padded, ptrdiff_t j, double least, double *U, double *L)
{
    typedef long long mask __attribute__((vector_size(VECTOR_BYTES)));
    double *x = L + j * padded, *own = column_of(F, padded, j);
    ROLLED for (ptrdiff_t i = 0; i < padded; i = next_of(i) + LANES - 1) AT(x + i) = AT(own + i);
    for (ptrdiff_t p = 0; p < j; p++) {
        double u = U[p * padded + j] = x[p];
        ROLLED for (ptrdiff_t i = p & -LANES; i < padded; i += LANES)
            AT(x + i) -= u * AT(L + p * padded + i);
    }
    double inverse = U[j * padded + j] = 1 / x[j];
    vector_double rows;
    UNROLLED for (int l = 0; l < LANES; l++) rows[l] = l;
    mask fits = rows == rows;
    ROLLED for (ptrdiff_t i = 0; i < padded; i += LANES, rows += LANES) {
        vector_double l = (vector_double)((mask)(AT(x + i) * inverse) & (rows > (double)j));
        fits &= l * l * (least * least) <= 1;
        AT(x + i) = l;
    }
    int is_good = inverse - inverse == 0;
    UNROLLED for (int l = 0; l < LANES; l++) is_good &= fits[l] != 0;
    ROLLED for (ptrdiff_t i = j & -LANES; is_good && i < padded; i += LANES) AT(own + i) = AT(x + i);
    return is_good;
}

/* The rows of U to the right of the first `k` columns. */
INLINE void solve_rows(double *F, ptrdiff_t padded, ptrdiff_t k, double *U, const double *L)
{
    for (ptrdiff_t c = k; c < padded; c++) {
        const double *x = column_of(F, padded, c);
        FOR_REST(p, 0, k) U[p * padded + c] = x[p];
    }
    for (ptrdiff_t p = 1; p < k; p++) {
        double *u = U + p * padded, before[LANES];
        ptrdiff_t first = k & -LANES;
        if (first == padded) break;
        AT(before) = AT(u + first);
        ROLLED for (ptrdiff_t c = first; c < padded; c += LANES) {
            vector_double sum = AT(u + c);
            FOR_REST(q, 0, p) sum -= L[q * padded + p] * AT(U + q * padded + c);
            AT(u + c) = sum;
        }
        FOR_REST(c, first, k) u[c] = before[c - first];
    }
}

INLINE void update_columns(const int vectors, ptrdiff_t padded, ptrdiff_t k, const double *L,
                           const double *U, double *x)
{
    vector_double sums[AT_ONCE][2];
    UNROLLED for (int c = 0; c < AT_ONCE; c++)
        UNROLLED for (int v = 0; v < vectors; v++) sums[c][v] = AT(x + c * padded + v * LANES);
    ROLLED for (ptrdiff_t p = 0; p < k * padded; p += padded)
        UNROLLED for (int c = 0; c < AT_ONCE; c++)
            UNROLLED for (int v = 0; v < vectors; v++) sums[c][v] -= U[p + c] * AT(L + p + v * LANES);
    UNROLLED for (int c = 0; c < AT_ONCE; c++)
        UNROLLED for (int v = 0; v < vectors; v++) AT(x + c * padded + v * LANES) = sums[c][v];
}

static ptrdiff_t eliminate(double *F, ptrdiff_t padded, ptrdiff_t width, double least, double *U,
                           double *L)
{
    ptrdiff_t k = 0;
    ROLLED for (ptrdiff_t p = 0; p < width; p++) /* the part of each row that has no entries */
        ROLLED for (ptrdiff_t c = 0; c <= p; c = next_of(c) + LANES - 1)
            AT(U + p * padded + c) = (vector_double){0};
    while (k < width && take_pivot(F, padded, k, least, U, L)) k++;
    solve_rows(F, padded, k, U, L);
    /* The first group can begin with columns of L, which are put back afterwards. */
    for (ptrdiff_t c = k & -AT_ONCE; k && c < padded; c += AT_ONCE) {
        double *x = column_of(F, padded, c);
        ptrdiff_t i = k & -LANES;
        for (; i + 2 * LANES <= padded; i += 2 * LANES) update_columns(2, padded, k, L + i, U + c, x + i);
        if (i < padded) update_columns(1, padded, k, L + i, U + c, x + i);
    }
    for (ptrdiff_t p = k & -AT_ONCE; p < k; p++)
        ROLLED for (ptrdiff_t i = k & -LANES; i < padded; i = next_of(i) + LANES - 1)
            AT(column_of(F, padded, p) + i) = AT(L + p * padded + i);
    return k;
}

#undef AT

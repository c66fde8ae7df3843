/* The sums of tiles.h over the rows of a residual. They are in doubles for every type. */

#ifndef DOUBLES
#define DOUBLES ((int)(VECTOR_BYTES / sizeof(double)))
typedef double doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t mask __attribute__((vector_size(VECTOR_BYTES)));
#define WHERE(condition, value) ((doubles)((mask)(condition) & (mask)(value)))
#define ABSOLUTE(value) WHERE((mask){0} + INT64_MAX, value)
#endif

/* Of a complex number, the sum for its parts, which cannot overflow as a square could. */
INLINE doubles NAME(magnitudes)(const int parts, double weight, const real *x)
{
    doubles re = {0}, im = {0};
    UNROLLED for (int l = 0; l < DOUBLES; l++)
        re[l] = x[parts * l], im[l] = x[parts * l + parts - 1];
    return parts > 1 ? weight * ABSOLUTE(re) + weight * ABSOLUTE(im) : weight * ABSOLUTE(re);
}

INLINE void NAME(add_rows)(const int parts, const real *r, const real *d, const double *p,
                           const double *q, const double *weights, doubles *sums)
{
    doubles first, second, one = (doubles){0} + 1;
    __builtin_memcpy(&first, p, sizeof first), __builtin_memcpy(&second, q, sizeof second);
    doubles given = NAME(magnitudes)(parts, weights[1], d);
    doubles size = given + weights[2] * first + weights[3] * second;
    doubles inverse = WHERE(size > 1e-300, 1 / size); /* below that it would overflow */
    doubles error = NAME(magnitudes)(parts, weights[0], r) * inverse, load = given * inverse;
    sums[0] += error * error, sums[1] += load * load, sums[2] += size * size;
    sums[3] += WHERE(inverse == 0, WHERE(NAME(magnitudes)(parts, 1, r) != 0, one));
}

INLINE void NAME(sum_up)(const int parts, ptrdiff_t n, const real *r, const real *d,
                         const double *p, const double *q, const double *weights, double *totals)
{
    doubles sums[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + DOUBLES <= n; i += DOUBLES)
        NAME(add_rows)(parts, r + parts * i, d + parts * i, p + i, q + i, weights, sums);
    if (i < n) { /* rows of zeros add nothing */
        real last_r[2 * DOUBLES] = {0}, last_d[2 * DOUBLES] = {0};
        double last_p[DOUBLES] = {0}, last_q[DOUBLES] = {0};
        FOR_REST(t, 0, parts * (n - i)) last_r[t] = r[parts * i + t], last_d[t] = d[parts * i + t];
        FOR_REST(t, 0, n - i) last_p[t] = p[i + t], last_q[t] = q[i + t];
        NAME(add_rows)(parts, last_r, last_d, last_p, last_q, weights, sums);
    }
    for (int k = 0; k < 4; k++)
        FOR_REST(l, 0, DOUBLES) totals[k] += sums[k][l];
}

#define DEFINE(name, parts)                                                                 \
    static void NAME(name)(ptrdiff_t top, ptrdiff_t n, const void *r, const void *d,        \
                           const double *p, const double *q, const double *weights,         \
                           double *sums)                                                    \
    {                                                                                       \
        NAME(sum_up)(parts, n, (const real *)r + parts * top, (const real *)d + parts * top, \
                     p, q, weights, sums);                                                  \
    }
DEFINE(relative, 1)
DEFINE(complex_relative, 2)
#undef DEFINE

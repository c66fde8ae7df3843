/* The sums of tiles.h over the rows of a residual. */

/* Of a complex number, the sum for its parts, which cannot overflow as a square could. */
INLINE double NAME(magnitude)(const int parts, double weight, const real *x)
{
    return weight * __builtin_fabs(x[0]) + (parts > 1 ? weight * __builtin_fabs(x[1]) : 0);
}

INLINE void NAME(sum_up)(const int parts, ptrdiff_t n, const real *r, const real *d,
                         const double *p, const double *q, const double *weights, double *sums)
{
    double errors = 0, loads = 0, squares = 0, unsized = 0;
#pragma omp simd reduction(+ : errors, loads, squares, unsized)
    for (ptrdiff_t i = 0; i < n; i++) {
        double given = NAME(magnitude)(parts, weights[1], d + parts * i);
        double size = given + weights[2] * p[i] + weights[3] * q[i];
        double inverse = size > 1e-300 ? 1 / size : 0; /* below that it would overflow */
        double error = NAME(magnitude)(parts, weights[0], r + parts * i) * inverse;
        errors += error * error;
        loads += (given * inverse) * (given * inverse);
        squares += size * size;
        unsized += (inverse == 0) & (NAME(magnitude)(parts, 1, r + parts * i) != 0) ? 1.0 : 0.0;
    }
    sums[0] += errors, sums[1] += loads, sums[2] += squares, sums[3] += unsized;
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

/* Arithmetic on floating-point expansions, sixteen numbers at a time.
 *
 * An expansion is an unevaluated sum of doubles, its terms, each about 2^-52 times the one before.
 * Vectors are not stored that way: they are rows of MPFR numbers, as mpfr.pxd describes, and are
 * expanded as they are read. So a stored number always has exactly the bits of its format, and
 * MPFR can take over at any point.
 *
 *   bits of a stored number    8 or 11    113    237
 *   terms                            1      3      5
 */
#ifndef GPMR_EXPANSIONS_H
#define GPMR_EXPANSIONS_H

#include <stddef.h>
#include <stdint.h>

#define GPMR_LANES 16
#define GPMR_MOST_TERMS 5

/* Of a number that can be expanded. The last bit of a product of two is then at least
 * 2^(-2 * 340 - 52 * 6), so no term ever underflows; nor can a sum of products overflow. */
#define GPMR_MOST_EXPONENT 340

typedef struct {
    double terms[GPMR_MOST_TERMS][GPMR_LANES];
} __attribute__((aligned(64))) gpmr_lanes;

/* Expands the number at `rows[l] + offset` into lane l, exactly. Returns zero if one of them is out
 * of range or not finite. */
typedef int gpmr_expand_op(gpmr_lanes *x, const int64_t **rows, ptrdiff_t offset);

/* sum += sign * a * b. It loses only what is under the last term of the sum. */
typedef void gpmr_multiply_add_op(gpmr_lanes *sum, double sign, const gpmr_lanes *a,
                                  const gpmr_lanes *b);

/* Both at once, for b in a row for each lane: real numbers, one after another. */
typedef int gpmr_multiply_add_rows_op(gpmr_lanes *sum, const gpmr_lanes *a, const int64_t *b);

/* sum += x, and then tidied. */
typedef void gpmr_add_op(gpmr_lanes *sum, const gpmr_lanes *x);

/* Each product makes the later terms of a sum grow. This moves their bulk forward, exactly. */
typedef void gpmr_tidy_op(gpmr_lanes *sum);

/* Rounds the first lanes to the nearest numbers of so many bits, in rows `width` words apart. */
typedef void gpmr_round_op(const gpmr_lanes *sum, int count, int bits, int64_t *rows,
                           ptrdiff_t width);

/* sum += A x for a matrix and a vector of doubles, and then tidied. Term t of row i is at
 * `sum[t * strips * GPMR_LANES + i]`, and only so many terms are used, from 2 on. A strip of rows
 * has its entries from `starts[strip]` on, one for each lane at a time. */
typedef void gpmr_add_product_op(double *sum, int terms, ptrdiff_t strips, const int64_t *starts,
                                 const int32_t *columns, const double *values, const double *x);

typedef struct {
    const char *instruction_set;
    gpmr_expand_op *expand;
    gpmr_multiply_add_op *multiply_add;
    gpmr_multiply_add_rows_op *multiply_add_rows;
    gpmr_add_op *add;
    gpmr_tidy_op *tidy;
    gpmr_round_op *round;
    gpmr_add_product_op *add_product;
} gpmr_expansions;

/* A complex zero of the widest format, for the lanes that have no number. */
extern const int64_t gpmr_zero_row[12];

/* The operations for a format, on the instruction set of the tiles. NULL if it has none. */
const gpmr_expansions *gpmr_choose_expansions(long bits);

#endif

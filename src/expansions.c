/* Compiled once for each instruction set; GPMR_EXPANSIONS names the resulting table.
 *
 * Every operation here must round as it is written. So meson.build forbids contraction, and the
 * only fused multiply-add gives an exact result. All instruction sets then give the same bits.
 */
#include "expansions.h"

#include <float.h>
#include <math.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "instruction_set.h"

#if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 2 || !defined(__SIZEOF_INT128__)
const gpmr_expansions GPMR_EXPANSIONS[3] = {{0}}; /* MPFR does all the work */
#else

#ifdef __clang__
#pragma STDC FP_CONTRACT OFF
#endif

typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef uint64_t words __attribute__((vector_size(VECTOR_BYTES)));

#define WIDTH (VECTOR_BYTES / 8)
#define TERM(x, t) (*(doubles *)&(x)->terms[t][lane])
#define FOR_LANES for (int lane = 0; lane < GPMR_LANES; lane += WIDTH)

#define WORDS_IN_LINE 8 /* of the cache */
#define AHEAD 32        /* rows; a pass follows more vectors than the hardware can foresee */

#define UNTIDY 8 /* products between tidyings, as in expansions.pxd */

#define FRACTION_BITS 52
#define FRACTION_MASK ((UINT64_C(1) << FRACTION_BITS) - 1)
#define BIAS 1023
/* A row has its exponent less this, so that zero has none. */
#define EXPONENT_OF_ZERO ((uint64_t)INT64_MIN + 1)

/* Knuth's: adds b to *a, and returns the rounding error. */
INLINE doubles two_sum(doubles *a, doubles b)
{
    doubles sum = *a + b, b_taken = sum - *a;
    doubles error = (*a - (sum - b_taken)) + (b - b_taken);
    *a = sum;
    return error;
}

/* a * b - product, exactly, where `product` is a * b rounded. */
INLINE doubles product_error(doubles a, doubles b, doubles product)
{
#if defined(__FMA__) || defined(FP_FAST_FMA)
    doubles error;
    UNROLLED for (int l = 0; l < WIDTH; l++) error[l] = __builtin_fma(a[l], b[l], -product[l]);
    return error;
#else /* Dekker's: halves of 26 bits have exact products */
    doubles a_scaled = a * (0x1p27 + 1), a_high = a_scaled - (a_scaled - a), a_low = a - a_high;
    doubles b_scaled = b * (0x1p27 + 1), b_high = b_scaled - (b_scaled - b), b_low = b - b_high;
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low;
#endif
}

/* Adds x to a term of the sum. The error of each addition goes on to the next term. */
INLINE void deposit(doubles *sum, int first, int terms, doubles x)
{
    UNROLLED for (int t = first; t < terms - 1; t++) x = two_sum(&sum[t], x);
    sum[terms - 1] += x;
}

/* For the lanes of one vector, from `lane` on. */
INLINE void add_product(gpmr_lanes *total, int lane, const doubles *a, const doubles *b, int terms)
{
    doubles sum[GPMR_MOST_TERMS];
    UNROLLED for (int t = 0; t < terms; t++) sum[t] = TERM(total, t);
    /* The product of terms i and j is like term i + j in size, and its error like the next. */
    UNROLLED for (int t = terms - 1; t >= 0; t--) {
        UNROLLED for (int i = 0; i <= t; i++) {
            doubles product = a[i] * b[t - i];
            deposit(sum, t, terms, product);
            if (t + 1 < terms)
                deposit(sum, t + 1, terms, product_error(a[i], b[t - i], product));
        }
    }
    UNROLLED for (int t = 0; t < terms; t++) TERM(total, t) = sum[t];
}

INLINE void multiply_add(gpmr_lanes *total, double sign, const gpmr_lanes *a, const gpmr_lanes *b,
                         int terms)
{
    ROLLED FOR_LANES {
        doubles left[GPMR_MOST_TERMS], right[GPMR_MOST_TERMS];
        UNROLLED for (int t = 0; t < terms; t++) left[t] = sign * TERM(a, t), right[t] = TERM(b, t);
        add_product(total, lane, left, right, terms);
    }
}

/* Each sweep from the back leaves about the sum of the rest in its first term. */
INLINE void sweep(doubles *sum, int first, int terms)
{
    UNROLLED for (int t = terms - 1; t > first; t--) sum[t] = two_sum(&sum[t - 1], sum[t]);
}

INLINE void tidy(gpmr_lanes *total, int terms)
{
    FOR_LANES {
        doubles sum[GPMR_MOST_TERMS];
        UNROLLED for (int t = 0; t < terms; t++) sum[t] = TERM(total, t);
        UNROLLED for (int first = 0; first < terms - 1; first++) sweep(sum, first, terms);
        UNROLLED for (int t = 0; t < terms; t++) TERM(total, t) = sum[t];
    }
}

INLINE void add(gpmr_lanes *total, const gpmr_lanes *x, int terms)
{
    FOR_LANES {
        doubles sum[GPMR_MOST_TERMS];
        UNROLLED for (int t = 0; t < terms; t++) sum[t] = TERM(total, t);
        UNROLLED for (int t = terms - 1; t >= 0; t--) deposit(sum, t, terms, TERM(x, t));
        UNROLLED for (int t = 0; t < terms; t++) TERM(total, t) = sum[t];
    }
    tidy(total, terms);
}

INLINE void add_strips(double *total, int terms, ptrdiff_t strips, const int64_t *starts,
                       const int32_t *columns, const double *values, const double *x)
{
    for (ptrdiff_t row = 0, rows = strips * GPMR_LANES; row < rows; row += WIDTH) {
        const int64_t *span = starts + row / GPMR_LANES;
        doubles sum[GPMR_MOST_TERMS], b;
        UNROLLED for (int t = 0; t < terms; t++) sum[t] = *(doubles *)&total[t * rows + row];
        for (int64_t slot = span[0]; slot < span[1]; slot++) {
            ptrdiff_t p = slot * GPMR_LANES + row % GPMR_LANES;
            UNROLLED for (int l = 0; l < WIDTH; l++) b[l] = x[columns[p + l]];
            doubles a = *(const doubles *)&values[p], product = a * b;
            deposit(sum, 0, terms, product);
            deposit(sum, 1, terms, product_error(a, b, product));
            if ((slot - span[0]) % UNTIDY == UNTIDY - 1 || slot + 1 == span[1])
                UNROLLED for (int first = 0; first < terms - 1; first++) sweep(sum, first, terms);
        }
        UNROLLED for (int t = 0; t < terms; t++) *(doubles *)&total[t * rows + row] = sum[t];
    }
}

static void add_matrix_product(double *sum, int terms, ptrdiff_t strips, const int64_t *starts,
                               const int32_t *columns, const double *values, const double *x)
{
    if (terms <= 2)
        add_strips(sum, 2, strips, starts, columns, values, x);
    else if (terms == 3)
        add_strips(sum, 3, strips, starts, columns, values, x);
    else if (terms == 4)
        add_strips(sum, 4, strips, starts, columns, values, x);
    else
        add_strips(sum, 5, strips, starts, columns, values, x);
}

/* The two words at `offset` in each row. Reading them together saves most of the shuffles. */
INLINE void gather(const int64_t *const *rows, ptrdiff_t offset, words *first, words *second)
{
#if defined(__AVX2__)
#define PAIRS(a, b) _mm256_loadu2_m128i((void *)(rows[b] + offset), (void *)(rows[a] + offset))
#endif
#if defined(__AVX512F__)
    __m512i even = _mm512_inserti64x4(_mm512_castsi256_si512(PAIRS(0, 2)), PAIRS(4, 6), 1);
    __m512i odd = _mm512_inserti64x4(_mm512_castsi256_si512(PAIRS(1, 3)), PAIRS(5, 7), 1);
    *first = (words)_mm512_unpacklo_epi64(even, odd);
    *second = (words)_mm512_unpackhi_epi64(even, odd);
#elif defined(__AVX2__)
    *first = (words)_mm256_unpacklo_epi64(PAIRS(0, 2), PAIRS(1, 3));
    *second = (words)_mm256_unpackhi_epi64(PAIRS(0, 2), PAIRS(1, 3));
#else
    *first = (words){rows[0][offset], rows[1][offset]};
    *second = (words){rows[0][offset + 1], rows[1][offset + 1]};
#endif
}

/* Term t is bits 52 t .. 52 t + 51 of the significand, counted from its top:
 *
 *   limbs   |        1         |        0         |
 *   terms   |      0      |      1      |    2    . . |
 *
 * With those bits as its fraction, a double is the term plus a power of two. This does one vector
 * of rows, and returns a mask of those that cannot be expanded.
 */
INLINE words split(doubles *x, const int64_t *const *rows, ptrdiff_t offset, int terms, int limbs)
{
    words is_negative, stored, from_top[GPMR_MOST_TERMS + 1];
    gather(rows, offset, &is_negative, &stored);
    words sign = is_negative << 63, exponent = stored + EXPONENT_OF_ZERO;
    words is_nonzero = (words)(stored != 0);
    UNROLLED for (int w = 0; w < limbs; w += 2)
        gather(rows, offset + limbs - w, &from_top[w + 1], &from_top[w]);
    from_top[limbs] = (words){0}; /* under a single limb, that was the exponent */
    UNROLLED for (int t = 0; t < terms; t++) {
        int w = FRACTION_BITS * t / 64, skipped = FRACTION_BITS * t % 64;
        words bits = from_top[w] << skipped | from_top[w + 1] >> 1 >> (63 - skipped);
        words power = sign | (exponent + (BIAS - FRACTION_BITS * t)) << FRACTION_BITS;
        words both = power | bits >> (64 - FRACTION_BITS);
        x[t] = (doubles)((words)((doubles)both - (doubles)power) & is_nonzero);
    }
    return is_nonzero & (words)(exponent + GPMR_MOST_EXPONENT > 2 * GPMR_MOST_EXPONENT);
}

INLINE int is_clear(words mask)
{
    uint64_t any = 0;
    UNROLLED for (int l = 0; l < WIDTH; l++) any |= mask[l];
    return !any;
}

INLINE int expand(gpmr_lanes *x, const int64_t *const *rows, ptrdiff_t offset, int terms, int limbs)
{
    words is_outside = {0};
    ROLLED FOR_LANES {
        doubles parts[GPMR_MOST_TERMS];
        is_outside |= split(parts, rows + lane, offset, terms, limbs);
        UNROLLED for (int t = 0; t < terms; t++) TERM(x, t) = parts[t];
    }
    return is_clear(is_outside);
}

INLINE int multiply_add_rows(gpmr_lanes *total, const gpmr_lanes *a, const int64_t *first,
                             int terms, int limbs)
{
    words is_outside = {0};
    ROLLED FOR_LANES {
        const int64_t *rows[WIDTH];
        doubles left[GPMR_MOST_TERMS], right[GPMR_MOST_TERMS];
        UNROLLED for (int l = 0; l < WIDTH; l++) rows[l] = first + (lane + l) * (2 + limbs);
        UNROLLED for (int w = 0; w < WIDTH * (2 + limbs); w += WORDS_IN_LINE)
            __builtin_prefetch(rows[0] + AHEAD * (2 + limbs) + w);
        is_outside |= split(right, rows, 0, terms, limbs);
        UNROLLED for (int t = 0; t < terms; t++) left[t] = TERM(a, t);
        add_product(total, lane, left, right, terms);
    }
    return is_clear(is_outside);
}

#include "expansions_rounding.h"

#define FORMAT(terms, limbs)                                                                       \
    static int expand_##terms(gpmr_lanes *x, const int64_t **rows, ptrdiff_t offset)               \
    {                                                                                              \
        return expand(x, rows, offset, terms, limbs);                                              \
    }                                                                                              \
    static void multiply_add_##terms(gpmr_lanes *sum, double sign, const gpmr_lanes *a,            \
                                     const gpmr_lanes *b)                                          \
    {                                                                                              \
        multiply_add(sum, sign, a, b, terms);                                                      \
    }                                                                                              \
    static int multiply_add_rows_##terms(gpmr_lanes *sum, const gpmr_lanes *a, const int64_t *b)   \
    {                                                                                              \
        return multiply_add_rows(sum, a, b, terms, limbs);                                         \
    }                                                                                              \
    static void add_##terms(gpmr_lanes *sum, const gpmr_lanes *x) { add(sum, x, terms); }          \
    static void tidy_##terms(gpmr_lanes *sum) { tidy(sum, terms); }                                \
    static void round_##terms(const gpmr_lanes *sum, int count, int bits, int64_t *rows,           \
                              ptrdiff_t width)                                                     \
    {                                                                                              \
        round_lanes(sum, count, bits, rows, width, terms, limbs);                                  \
    }
#define TABLE(terms)                                                                               \
    {INSTRUCTION_SET, expand_##terms, multiply_add_##terms, multiply_add_rows_##terms,             \
     add_##terms,     tidy_##terms,   round_##terms,        add_matrix_product}

FORMAT(1, 1)
FORMAT(3, 2)
FORMAT(5, 4)

const gpmr_expansions GPMR_EXPANSIONS[3] = {TABLE(1), TABLE(3), TABLE(5)};

#endif

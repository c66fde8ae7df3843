/* From an expansion to the nearest MPFR number. Part of expansions.c.
 *
 * Most lanes are rounded a vector at a time. The rest go one by one, by way of a long integer that
 * has two words under those of the result, least significant first. The largest term goes into the
 * top word, whose 11 other bits have room for the sign and the carries.
 */
#include <string.h>

#define SPARE_WORDS 2
#define MOST_WORDS (4 + SPARE_WORDS)

INLINE int biased_exponent(uint64_t bits) { return bits >> FRACTION_BITS & 0x7ff; }

/* In two's complement. Returns the exponent of the unit, or in other words of the last bit. */
INLINE int add_up(const gpmr_lanes *sum, int lane, int terms, uint64_t *integer, int count)
{
    uint64_t bits[GPMR_MOST_TERMS];
    int largest = 0;
    UNROLLED for (int t = 0; t < terms; t++) {
        memcpy(&bits[t], &sum->terms[t][lane], sizeof(double));
        largest = biased_exponent(bits[t]) > largest ? biased_exponent(bits[t]) : largest;
    }
    int top = 64 * (count - 1);
    __int128 digits[MOST_WORDS], carry = 0;
    UNROLLED for (int w = 0; w < count; w++) digits[w] = 0;
    UNROLLED for (int t = 0; t < terms; t++) {
        int exponent = biased_exponent(bits[t]), place = top - (largest - exponent);
        if (!exponent || place < 0) /* zero, or far under the errors of the sum */
            continue;
        int64_t size = (bits[t] & FRACTION_MASK) + FRACTION_MASK + 1;
        int64_t sign = (int64_t)bits[t] >> 63;
        digits[place / 64] += (__int128)((size ^ sign) - sign) * (UINT64_C(1) << place % 64);
    }
    UNROLLED for (int w = 0; w < count; w++) {
        integer[w] = carry += digits[w];
        carry >>= 64;
    }
    return largest - BIAS - FRACTION_BITS - top;
}

/* Returns what is carried out of the top. */
INLINE uint64_t increase(uint64_t *integer, int count, uint64_t amount)
{
    UNROLLED for (int w = 0; w < count; w++) amount = (integer[w] += amount) < amount;
    return amount;
}

/* Shifts a positive integer until its top bit is set, and returns how far. */
INLINE int normalise(uint64_t *integer, int count)
{
    int shifted = 0;
    for (; !integer[count - 1]; shifted += 64) {
        UNROLLED for (int w = count - 1; w > 0; w--) integer[w] = integer[w - 1];
        integer[0] = 0;
    }
    int shift = __builtin_clzll(integer[count - 1]);
    UNROLLED for (int w = count - 1; w > 0; w--)
        integer[w] = integer[w] << shift | integer[w - 1] >> 1 >> (63 - shift);
    integer[0] <<= shift;
    return shifted + shift;
}

INLINE void round_lane(const gpmr_lanes *sum, int lane, int bits, int64_t *row, int terms,
                       int limbs)
{
    const int count = limbs + SPARE_WORDS;
    uint64_t integer[MOST_WORDS], any = 0, *kept = integer + SPARE_WORDS;
    int64_t exponent = add_up(sum, lane, terms, integer, count) + 64 * count;
    uint64_t is_negative = integer[count - 1] >> 63;
    UNROLLED for (int w = 0; w < count; w++) {
        any |= integer[w];
        integer[w] ^= -is_negative;
    }
    if (!any) {
        memset(row, 0, (2 + limbs) * sizeof *row);
        return;
    }
    increase(integer, count, is_negative);
    exponent -= normalise(integer, count);

    /* Just under half a unit is added, and the rest cut off. Ties go up only from odd numbers. */
    uint64_t unit = UINT64_C(1) << (64 * limbs - bits);
    uint64_t breaks_tie = (integer[0] | integer[1] | (kept[0] & unit)) != 0;
    exponent += increase(kept, limbs, unit / 2 - 1 + breaks_tie);
    kept[0] &= -unit;
    kept[limbs - 1] |= UINT64_C(1) << 63; /* it is clear only after a carry out of the top */

    row[0] = is_negative;
    row[1] = exponent - EXPONENT_OF_ZERO;
    UNROLLED for (int w = 0; w < limbs; w++) row[2 + w] = kept[w];
}

/* The usual case is that the first term has the sign and the exponent of the result. The others are
 * then cut into digits under its significand, and the last digit has the last bit to keep:
 *
 *   digit   |  0: 53 bits  |  1: 50 bits  | ... |  terms - 1: kept . dropped  |
 */
#define DIGIT_BITS 50

typedef int64_t integers __attribute__((vector_size(VECTOR_BYTES)));

INLINE void carry_up(integers *digits, int count)
{
    UNROLLED for (int d = count - 1; d > 0; d--) {
        digits[d - 1] += digits[d] >> DIGIT_BITS;
        digits[d] &= (INT64_C(1) << DIGIT_BITS) - 1;
    }
}

/* For a sum whose first term is between one and two. Returns a mask of the lanes that it fits. */
INLINE words cut_into_digits(const doubles *sum, integers *digits, int terms)
{
    words fits = ~(words){0};
    digits[0] = (integers)((words)sum[0] & FRACTION_MASK) + (INT64_C(1) << FRACTION_BITS);
    UNROLLED for (int d = 1; d < terms; d++) digits[d] = (integers){0};
    UNROLLED for (int t = 1; t < terms; t++) {
        doubles rest = sum[t], shifter = (doubles){0} + 1.5;
        fits &= (words)(rest < 0x1p-51) & (words)(rest > -0x1p-51);
        UNROLLED for (int d = 1; d < terms; d++) {
            shifter *= 1.0 / (INT64_C(1) << DIGIT_BITS); /* its last bit is that of the digit */
            doubles shifted = rest + shifter;
            digits[d] += (integers)shifted - (integers)shifter;
            rest -= shifted - shifter;
        }
    }
    carry_up(digits, terms);
    return fits & (words)(digits[0] >= INT64_C(1) << FRACTION_BITS);
}

/* Fills the words of the rows, and returns a mask of the lanes for which they are right. */
INLINE words round_vector(const gpmr_lanes *total, int lane, int bits, words *row, int terms,
                          int limbs)
{
    doubles sum[GPMR_MOST_TERMS];
    integers digits[GPMR_MOST_TERMS];
    words is_zero = ~(words){0};
    UNROLLED for (int t = 0; t < terms; t++) sum[t] = TERM(total, t);
    sweep(sum, 0, terms);
    sweep(sum, 0, terms); /* once more, in case the first terms have cancelled */
    words is_negative = (words)sum[0] >> 63, exponent = (words)sum[0] >> FRACTION_BITS & 0x7ff;
    doubles scale = (doubles)(is_negative << 63 | (2 * BIAS - exponent) << FRACTION_BITS);
    UNROLLED for (int t = 0; t < terms; t++) {
        is_zero &= (words)(sum[t] == 0);
        sum[t] *= scale;
    }
    words fits = cut_into_digits(sum, digits, terms) & (words)(exponent != 0);

    int dropped = FRACTION_BITS + 1 + DIGIT_BITS * (terms - 1) - bits;
    integers *last = &digits[terms - 1];
    *last += (INT64_C(1) << (dropped - 1)) - 1 + (integers)((words)*last >> dropped & 1);
    *last &= -(INT64_C(1) << dropped);
    carry_up(digits, terms);
    fits &= (words)(digits[0] < INT64_C(2) << FRACTION_BITS);

    row[0] = is_negative & fits;
    row[1] = (exponent + (1 - BIAS - EXPONENT_OF_ZERO)) & fits;
    UNROLLED for (int w = 0; w < limbs; w++) {
        words limb = {0};
        UNROLLED for (int d = 0; d < terms; d++) {
            int shift = 64 * (limbs - w) - (FRACTION_BITS + 1 + DIGIT_BITS * d);
            if (-64 < shift && shift < 64)
                limb |= shift >= 0 ? (words)digits[d] << shift : (words)digits[d] >> -shift;
        }
        row[2 + w] = limb & fits;
    }
    return fits | is_zero;
}

INLINE void round_lanes(const gpmr_lanes *sum, int count, int bits, int64_t *rows, ptrdiff_t width,
                        int terms, int limbs)
{
    ROLLED for (int lane = 0; lane < count; lane += WIDTH) {
        words row[MOST_WORDS], is_right = round_vector(sum, lane, bits, row, terms, limbs);
        int filled = count - lane < WIDTH ? count - lane : WIDTH;
        ROLLED for (int l = 0; l < filled; l++) {
            int64_t *out = rows + (lane + l) * width;
            UNROLLED for (int w = 0; w < 2 + limbs; w++) out[w] = row[w][l];
            if (!is_right[l])
                round_lane(sum, lane + l, bits, out, terms, limbs);
        }
    }
}

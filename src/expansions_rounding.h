/* From an expansion to the nearest MPFR number, by way of a long integer. Part of expansions.c.
 *
 * The integer has two words under those of the result, least significant first. The largest term
 * goes into the top word, whose 11 other bits have room for the sign and the carries.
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

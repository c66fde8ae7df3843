/* A row of the product of two matrices by nodes. Each row of a block is summed as one vector. */

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

INLINE ptrdiff_t sum_blocks(const int a, const int b, const int c, const gpmr_nodes *left,
                            ptrdiff_t row, const gpmr_nodes *right, int32_t *slot_of,
                            int32_t *found, four *room)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t p = left->starts[row]; p < left->starts[row + 1]; p++) {
        const double *factor = left->blocks + p * a * b;
        const ptrdiff_t k = left->columns[p], stop = right->starts[k + 1];
        for (ptrdiff_t q = right->starts[k]; q < stop; q++) {
            const int32_t j = right->columns[q], known = slot_of[j], is_new = known < 0;
            const int32_t slot = known + is_new * (int32_t)(count + 1);
            const double *other = right->blocks + q * b * c;
            four rows[3];
            slot_of[j] = slot, found[slot] = j, count += is_new;
            UNROLLED for (int m = 0; m < b; m++) /* only the last row could reach past the block */
                rows[m] = m + 1 < b ? *(const four *)(other + m * c)
                                    : (four){other[m * c], other[m * c + 1], other[b * c - 1], 0};
            UNROLLED for (int r = 0; r < a; r++) {
                four total = room[3 * slot + r];
                UNROLLED for (int m = 0; m < b; m++) total += factor[r * b + m] * rows[m];
                room[3 * slot + r] = total;
            }
        }
    }
    return count;
}

static ptrdiff_t node_product(const gpmr_nodes *left, ptrdiff_t row, const gpmr_nodes *right,
                              int32_t *slot_of, double *room, int32_t *found, double *blocks)
{
    const int a = left->height, b = left->width, c = right->width;
    four *sums = (four *)room;
    const ptrdiff_t count = a * b * c == 27
                                ? sum_blocks(3, 3, 3, left, row, right, slot_of, found, sums)
                                : sum_blocks(a, b, c, left, row, right, slot_of, found, sums);
    for (ptrdiff_t slot = 0; slot < count; slot++) {
        slot_of[found[slot]] = -1;
        for (int r = 0; r < a; r++) {
            FOR_REST(t, 0, c) *blocks++ = sums[3 * slot + r][t];
            sums[3 * slot + r] = (four){0};
        }
    }
    return count;
}

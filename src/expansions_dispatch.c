#include <string.h>

#include "expansions.h"
#include "tiles.h"

const int64_t gpmr_zero_row[12] = {0};

/* Each has the formats of one, three and five terms. */
extern const gpmr_expansions gpmr_expansions_baseline[], gpmr_expansions_avx2[],
    gpmr_expansions_avx512[];

static const gpmr_expansions *formats(void)
{
#ifdef GPMR_X86_DISPATCH
    const char *name = gpmr_choose_tiles()->instruction_set;
    if (!strcmp(name, "avx512"))
        return gpmr_expansions_avx512;
    if (!strcmp(name, "avx2"))
        return gpmr_expansions_avx2;
#endif
    return gpmr_expansions_baseline;
}

const gpmr_expansions *gpmr_choose_expansions(long bits)
{
    int format = bits == 8 || bits == 11 ? 0 : bits == 113 ? 1 : bits == 237 ? 2 : -1;
    return format >= 0 && formats()[format].expand ? formats() + format : NULL;
}

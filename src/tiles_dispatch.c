#include "tiles.h"

#include <stdlib.h>
#include <string.h>

extern const gpmr_tiles gpmr_tiles_baseline, gpmr_tiles_avx2, gpmr_tiles_avx512;

const gpmr_tiles *gpmr_choose_tiles(void)
{
#ifdef GPMR_X86_DISPATCH
    const char *limit = getenv("GPMR_CY_SIMD");
    if (!limit)
        limit = "";
    if (strcmp(limit, "baseline") && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma")) {
        if (strcmp(limit, "avx2") && __builtin_cpu_supports("avx512f"))
            return &gpmr_tiles_avx512;
        return &gpmr_tiles_avx2;
    }
#endif
    return &gpmr_tiles_baseline;
}

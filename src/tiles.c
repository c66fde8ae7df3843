/* Compiled once for each instruction set; GPMR_TILES names the resulting table. */
#include "tiles.h"

/* A register tile is ROWS vectors of W by COLUMNS vectors of Z. */
#define ROWS 4
#if defined(__AVX512F__)
#define INSTRUCTION_SET "avx512"
#define VECTOR_BYTES 64
#define COLUMNS 4
#elif defined(__AVX2__)
#define INSTRUCTION_SET "avx2"
#define VECTOR_BYTES 32
#define COLUMNS 2
#else
#define INSTRUCTION_SET "baseline"
#define VECTOR_BYTES 16
#define COLUMNS 2
#endif

/* Real numbers in the stack copies that complex arithmetic needs. */
#define STAGE 1024

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#define real float
#define NAME(name) name##_float
#include "tiles_template.h"
#undef real
#undef NAME

#define real double
#define NAME(name) name##_double
#include "tiles_template.h"

const gpmr_tiles GPMR_TILES = {
    INSTRUCTION_SET,
    {dots_float, dots_double, complex_dots_float, complex_dots_double},
    {subtract_float, subtract_double, complex_subtract_float, complex_subtract_double},
};

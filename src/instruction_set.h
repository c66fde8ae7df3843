/* What a file that is compiled once for each instruction set is being compiled for. */
#if defined(__AVX512F__)
#define INSTRUCTION_SET "avx512"
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define INSTRUCTION_SET "avx2"
#define VECTOR_BYTES 32
#else
#define INSTRUCTION_SET "baseline"
#define VECTOR_BYTES 16
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")

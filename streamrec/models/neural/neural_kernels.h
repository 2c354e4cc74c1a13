/* The arithmetic of the neural networks. layers.py describes how the weights are packed.
 *
 * kernel_bodies.h is compiled once for each instruction set, and the best one that the processor
 * has is chosen at run time. Sums of bytes are exact, so every set gives the same sums. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define PANEL 16     /* The outputs that are computed side by side. */
#define DEPTH 16     /* The inputs whose products are summed in 16 bits, and then widened. */
#define TILE_ROWS 4  /* The rows that share one pass over a panel. */

/* rows [count, inputs] times the packed weights gives results [count, outputs]. */
typedef struct {
    size_t count, inputs, outputs;
    const float *rows;
    const int8_t *steps;  /* [panel, inputs / 4, PANEL, 4] */
    const float *affine;  /* [3, outputs]: each output's step size, sum of weights, and bias */
    uint8_t *bytes;       /* Scratch for the quantised rows, rounded up to whole tiles. */
    float *ranges;        /* Scratch for each row's step size and the value of its zero. */
    float *results;
} Projection;

/* One layer's attention. The rows' keys and values are first stored in the ring, from `slot` on. */
typedef struct {
    size_t count, queries, heads, width, slots, slot, filled;
    const float *rows; /* [count, 3, head, width]: queries, keys and values */
    float *keys;       /* [head, width, slot] */
    float *values;     /* [head, slot, width] */
    float *shares;     /* Scratch, [queries, slot]. */
    float *results;    /* [queries, head, width] */
} Attention;

/* A matrix whose rows lie `stride` floats apart. */
typedef struct {
    float *data;
    size_t stride;
} Matrix;

typedef struct {
    void (*project)(const Projection *);
    void (*multiply)(Matrix, Matrix, Matrix, size_t rows, size_t inner, size_t columns);
    void (*attend)(const Attention *);
    void (*normalise)(const float *, const float *gain, const float *bias, float *, size_t, size_t);
    void (*gelu)(float *, size_t);
} Kernels;

#define PORTABLE 0
#define AVX2 1
#define VNNI 2
#define NEON 3

#define SET PORTABLE
#include "kernel_bodies.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define SET AVX2
#include "kernel_bodies.h"
#define SET VNNI
#include "kernel_bodies.h"
#elif defined(__aarch64__)
#include <arm_neon.h>
#define SET NEON
#include "kernel_bodies.h"
#endif

/* NULL if this processor lacks the instruction set. */
static const Kernels *kernels_of(int set) {
#if defined(__x86_64__)
    const int has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (set == VNNI && has_avx2 && __builtin_cpu_supports("avx512vnni")) return &kernels_vnni;
    if (set == AVX2 && has_avx2) return &kernels_avx2;
#elif defined(__aarch64__)
    if (set == NEON) return &kernels_neon;
#endif
    return set == PORTABLE ? &kernels_portable : NULL;
}

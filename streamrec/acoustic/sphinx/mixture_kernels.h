/* Scores tied Gaussian mixtures. The layout of the arrays is described in mixtures.py.
 *
 * mixture_lanes.h is compiled once per instruction set, and the widest that the processor has is
 * chosen at run time. The portable build is what ARM's NEON and x86's SSE2 run. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define WEIGHT_SCALE 0x1p96f
#define GROUP 16 /* Gaussians or senones that are packed side by side */
#define BATCH 4  /* frames that share one pass over the parameters */

typedef struct {
    int codebooks, streams, gaussians, dimensions;
    const float *parameters;
    const uint8_t *weights;
    const int *first_column;
    float cutoff; /* a Gaussian this far below its codebook's best is left out of the sums */
    float floor;  /* no stream scores further than this below the best Gaussian of all */
    /* Scratch space. */
    float *densities; /* [codebook, stream, BATCH, Gaussian] */
    float *peaks;     /* [codebook, stream, BATCH] */
    float *ceilings;  /* [stream, BATCH] */
    float *shares;    /* [BATCH, Gaussian] */
    int *chosen;      /* [Gaussian] */
} PackedMixtures;

#define INLINE static inline __attribute__((always_inline)) TARGET

#define LANES 4
#define TARGET
#define NAME(name) name##_portable
#include "mixture_lanes.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define NAME(name) name##_avx2
#include "mixture_lanes.h"

#define LANES 16
#define TARGET __attribute__((target("avx512f")))
#define NAME(name) name##_avx512
#include "mixture_lanes.h"
#endif

/* 0 is the portable kernel, 1 is AVX2 and 2 is AVX-512. */
static int widest_kernel(void) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f")) return 2;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 1;
#endif
    return 0;
}

/* Scores from 1 to BATCH frames. `scores` has room for BATCH. */
static void score_batch(int kernel, const PackedMixtures *model, const float *features, int frames,
                        float *scores) {
#if defined(__x86_64__)
    if (kernel == 2) return score_avx512(model, features, frames, scores);
    if (kernel == 1) return score_avx2(model, features, frames, scores);
#endif
    score_portable(model, features, frames, scores);
}

/* Scores tied Gaussian mixtures. The layout of the arrays is described in mixtures.py.
 *
 * The Gaussians are evaluated in floats. They are then mixed in bytes, as costs: a cost is how many
 * steps a likelihood lies below some reference, so adding costs multiplies likelihoods.
 *
 * mixture_lanes.h is compiled once per instruction set, and the widest that the processor has is
 * chosen at run time. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define HEADROOM 8       /* the cost of the reference itself, since a sum may exceed it */
#define GROUP 16         /* Gaussians or senones that are packed side by side */
#define BATCH 8          /* frames that share one pass over the parameters */
#define TOGETHER 4       /* frames of a batch whose sums are in registers at once */
#define OVERRUN 32       /* bytes that may be touched past the end of an array of costs */

typedef struct {
    int codebooks, streams, gaussians, dimensions;
    const float *parameters;
    const uint8_t *weights;
    const int *first_column;
    const uint8_t *totals; /* [stream, stride]: the cost of each senone's weights together */
    float step;            /* in nats; a larger step than the stored one sharpens the weights */
    uint8_t doubling;      /* ln 2, in steps */
    float cutoff; /* a Gaussian this far below its codebook's best is left out of the sums */
    float floor;  /* no stream scores further than this below the best Gaussian of all */
    char *scratch; /* the memory that holds all the arrays below */
    size_t stride;    /* the number of columns, plus OVERRUN */
    float *inputs;    /* [stream, dimension, BATCH] */
    float *densities; /* [BATCH, Gaussian] */
    uint8_t *costs;   /* [BATCH, Gaussian] */
    uint32_t *terms;  /* [BATCH, Gaussian]: where its weights are, above a byte for its cost */
    float *peaks;     /* [codebook, stream, BATCH] */
    uint8_t *mixed;   /* [BATCH, stream, stride] */
    uint8_t *floored; /* [stream, stride] */
} PackedMixtures;

/* Shares out the scratch space, if there is one yet, and returns its size in bytes. */
static size_t lay_out_scratch(PackedMixtures *model) {
    const size_t streams = model->streams, gaussians = BATCH * model->gaussians;
    size_t size = -(uintptr_t)model->scratch % 64;
#define SHARE(name, count)                                    \
    model->name = (void *)((uintptr_t)model->scratch + size); \
    size += ((count) * sizeof *model->name + OVERRUN + 63) / 64 * 64
    model->stride = model->first_column[model->codebooks] + OVERRUN;
    SHARE(inputs, streams * model->dimensions * BATCH);
    SHARE(densities, gaussians);
    SHARE(costs, gaussians);
    SHARE(terms, gaussians);
    SHARE(peaks, model->codebooks * streams * BATCH);
    SHARE(mixed, BATCH * streams * model->stride);
    SHARE(floored, streams * model->stride);
    return size + 64;
}

typedef struct {
    int frames;            /* from 1 to BATCH */
    const float *features; /* [frame, stream, dimension] */
    int count;
    const int *codebooks; /* the codebooks whose senones are wanted, in rising order */
    float *ceilings;      /* [frame, stream]: raised to the best density, which sets the floor */
    float *scores;        /* [frame, column] */
} Batch;

/* What is to be summed for one block, which is one codebook in one stream. */
typedef struct {
    size_t width;           /* the number of its senones */
    const uint8_t *weights; /* [Gaussian, senone] */
    uint8_t *mixed;         /* where the first frame's sums go */
    size_t count[BATCH];    /* the number of each frame's `terms` */
} Choice;

#define INLINE static inline __attribute__((always_inline)) TARGET

#define PORTABLE 0
#define AVX2 1
#define AVX512 2
#define NEON 3

#define SET PORTABLE
#include "mixture_lanes.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define SET AVX2
#include "mixture_lanes.h"
#define SET AVX512
#include "mixture_lanes.h"
#elif defined(__aarch64__)
#include <arm_neon.h>
#define SET NEON
#include "mixture_lanes.h"
#endif

static int runs_kernel(int kernel) {
#if defined(__x86_64__)
    if (kernel == AVX512) return __builtin_cpu_supports("avx512f");
    if (kernel == AVX2) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#elif defined(__aarch64__)
    if (kernel == NEON) return 1;
#endif
    return kernel == PORTABLE;
}

static void score_batch(int kernel, const PackedMixtures *model, const Batch *batch) {
#if defined(__x86_64__)
    if (kernel == AVX512) return score_avx512(model, batch);
    if (kernel == AVX2) return score_avx2(model, batch);
#elif defined(__aarch64__)
    if (kernel == NEON) return score_neon(model, batch);
#endif
    score_portable(model, batch);
}

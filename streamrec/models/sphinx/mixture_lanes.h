/* The mixture kernel for the instruction set that SET names; see mixture_kernels.h. */
#include "mixture_vectors.h"

#define VECTORS (GROUP / LANES)
#define FLOATS_AT(pointer) (*(Floats *)(pointer))
#define COSTS_AT(pointer) (*(Costs *)(pointer))
#define ALL_COSTS(value) ((uint8_t)(value) - (Costs){0})
#define FIRST_OF(bits) ((unsigned)__builtin_ctzll(bits) / BIT_SPACING)

INLINE uint8_t NAME(cost)(float nats, float steps_per_nat) {
    float steps = nats * steps_per_nat + 0.5f;
    return (int)(steps < 255 ? steps : 255);
}

/* The cost of the sum of two likelihoods. The smaller one adds ln(1 + e^-d). That is approximated
 * by a line of slope 1/4 down to zero, as in a linear log-MAP decoder. */
INLINE Costs NAME(either)(Costs a, Costs b, Costs doubling) {
    Costs best = SMALLER(a, b);
    return SMALLER(best, MINUS(AVERAGE(best, AVERAGE(a, b)), doubling));
}

/* The log densities of a block's Gaussians in the frames of `x` from `first` on. */
INLINE void NAME(densities)(const PackedMixtures *model, size_t block, const float *x, int first) {
    const size_t gaussians = model->gaussians, dimensions = model->dimensions;
    const float *row = model->parameters + block * gaussians * (1 + dimensions);
    float *densities = model->densities + first * gaussians;
    for (size_t k = 0; k < gaussians; k += GROUP) {
        Floats sum[TOGETHER][VECTORS];
        for (size_t t = 0; t < TOGETHER; t++)
            for (size_t v = 0; v < VECTORS; v++) sum[t][v] = FLOATS_AT(row + v * LANES);
        row += GROUP;
        for (size_t i = 0; i < dimensions; i++, row += GROUP) {
            __builtin_prefetch(row + 32 * GROUP);
            for (size_t v = 0; v < VECTORS; v++) {
                Floats scale = FLOATS_AT(row + v * LANES), shift = (Floats)((Words)scale << 16);
                for (size_t t = 0; t < TOGETHER; t++) {
                    Floats distance = shift - scale * x[i * BATCH + first + t];
                    sum[t][v] -= distance * distance;
                }
            }
        }
        for (size_t t = 0; t < TOGETHER; t++)
            for (size_t v = 0; v < VECTORS; v++)
                FLOATS_AT(densities + t * gaussians + k + v * LANES) = sum[t][v];
    }
}

/* Turns frame `t`'s densities into costs below their peak, and returns the peak. */
INLINE float NAME(quantise)(const PackedMixtures *model, size_t t) {
    const size_t count = model->gaussians;
    const float *restrict densities = model->densities + t * count;
    uint8_t *restrict costs = model->costs + t * count;
    Floats best = FLOATS_AT(densities);
    for (size_t k = LANES; k < count; k += LANES) best = LARGER(best, FLOATS_AT(densities + k));
    const float peak = LARGEST(best), top = peak + HEADROOM * model->step, per_nat = 1 / model->step;
    for (size_t k = 0; k < count; k++) costs[k] = NAME(cost)(top - densities[k], per_nat);
    return peak;
}

/* Lists each frame's Gaussians that cost at most `limit`, and prefetches their weights. */
INLINE void NAME(choose)(const PackedMixtures *model, int frames, uint8_t limit, Choice *choice) {
    const size_t gaussians = model->gaussians, at_once = 64 / BIT_SPACING, width = choice->width;
    for (int t = 0; t < frames; t++) choice->count[t] = 0;
    for (size_t first = 0; first < gaussians; first += at_once) {
        const size_t size = gaussians - first < at_once ? gaussians - first : at_once;
        uint64_t any = 0;
        for (int t = 0; t < frames; t++) {
            const uint8_t *costs = model->costs + t * gaussians;
            uint32_t *terms = model->terms + t * gaussians, *next = terms + choice->count[t];
            uint64_t bits = 0;
            for (size_t k = 0; k < size; k += BYTES)
                bits |= (uint64_t)AT_MOST(COSTS_AT(costs + first + k), limit) << k * BIT_SPACING;
            bits &= UINT64_MAX >> (64 - size * BIT_SPACING);
            for (any |= bits; bits; bits &= bits - 1) {
                const size_t k = first + FIRST_OF(bits);
                *next++ = k * width << 8 | costs[k];
            }
            choice->count[t] = next - terms;
        }
        for (; any; any &= any - 1) {
            const uint8_t *row = choice->weights + (first + FIRST_OF(any)) * width;
            for (size_t j = 0; j < width; j += 64) __builtin_prefetch(row + j);
            __builtin_prefetch(row + width - 1);
        }
    }
}

/* Sums the weighted terms for up to four vectors of senones, which stay in registers. */
INLINE void NAME(mix_some)(const uint8_t *weights, const uint32_t *terms, size_t count,
                           const size_t vectors, Costs doubling, uint8_t *mixed) {
    Costs sum[4];
    for (size_t v = 0; v < vectors; v++) sum[v] = ALL_COSTS(255);
    for (size_t i = 0; i < count; i++) {
        const Costs gaussian = ALL_COSTS(terms[i]);
        const uint8_t *row = weights + (terms[i] >> 8);
        for (size_t v = 0; v < vectors; v++)
            sum[v] = NAME(either)(sum[v], PLUS(COSTS_AT(row + v * BYTES), gaussian), doubling);
    }
    for (size_t v = 0; v < vectors; v++) COSTS_AT(mixed + v * BYTES) = sum[v];
}

/* The last vector may overrun into the next codebook's sums, which are written later. */
INLINE void NAME(mix)(const PackedMixtures *model, int frames, const Choice *choice) {
    const Costs doubling = ALL_COSTS(model->doubling);
    for (int t = 0; t < frames; t++) {
        const uint32_t *terms = model->terms + t * model->gaussians;
        const uint8_t *weights = choice->weights;
        uint8_t *mixed = choice->mixed + t * model->stride * model->streams;
        size_t vectors = (choice->width + BYTES - 1) / BYTES, count = choice->count[t];
        for (; vectors >= 4; vectors -= 4, weights += 4 * BYTES, mixed += 4 * BYTES)
            NAME(mix_some)(weights, terms, count, 4, doubling, mixed);
        if (vectors == 3) NAME(mix_some)(weights, terms, count, 3, doubling, mixed);
        if (vectors == 2) NAME(mix_some)(weights, terms, count, 2, doubling, mixed);
        if (vectors == 1) NAME(mix_some)(weights, terms, count, 1, doubling, mixed);
    }
}

/* Adds the floor to each stream of one codebook's senones in frame `t`, and joins the streams. */
INLINE void NAME(join)(const PackedMixtures *model, const Batch *batch, size_t codebook, size_t t) {
    const size_t streams = model->streams, stride = model->stride;
    const size_t first = model->first_column[codebook];
    const size_t width = model->first_column[codebook + 1] - first;
    float *restrict scores = batch->scores + t * model->first_column[model->codebooks] + first;
    uint8_t *restrict costs = model->floored;
    const Costs doubling = ALL_COSTS(model->doubling);
    const float step = model->step, per_nat = 1 / step;
    float tops = 0;
    for (size_t s = 0; s < streams; s++) {
        const float peak = model->peaks[(codebook * streams + s) * BATCH + t];
        const float floor = batch->ceilings[t * streams + s] - model->floor;
        const float reference = peak > floor ? peak : floor, top = reference + HEADROOM * step;
        const Costs lower = ALL_COSTS(NAME(cost)(reference - peak, per_nat));
        const Costs least = ALL_COSTS(NAME(cost)(top - floor, per_nat));
        const uint8_t *mixed = model->mixed + (t * streams + s) * stride + first;
        const uint8_t *totals = model->totals + s * stride + first;
        for (size_t j = 0; j < width; j += BYTES) {
            const Costs own = MINUS(COSTS_AT(mixed + j), COSTS_AT(totals + j));
            COSTS_AT(costs + s * stride + j) = NAME(either)(PLUS(own, lower), least, doubling);
        }
        tops += top;
    }
    if (streams == 3) /* the usual case, in one pass */
        for (size_t j = 0; j < width; j++)
            scores[j] = tops - step * (uint16_t)(costs[j] + costs[stride + j] + costs[2 * stride + j]);
    else
        for (size_t s = 0; s < streams; s++)
            for (size_t j = 0; j < width; j++)
                scores[j] = (s ? scores[j] : tops) - step * costs[s * stride + j];
}

/* A block is mixed only after the next block's densities have been computed, which gives its
 * weights time to arrive from memory. */
static TARGET void NAME(score)(const PackedMixtures *model, const Batch *batch) {
    const size_t streams = model->streams, features = streams * model->dimensions;
    const int frames = batch->frames;
    const uint8_t reach = NAME(cost)(model->cutoff + HEADROOM * model->step, 1 / model->step);
    const uint8_t limit = reach - (reach == 255);
    for (size_t i = 0; i < features; i++)
        for (int t = 0; t < BATCH; t++)
            model->inputs[i * BATCH + t] = t < frames ? batch->features[t * features + i] : 0;
    Choice choice = {0};
    for (int i = 0; i < batch->count; i++) {
        const size_t codebook = batch->codebooks[i], first = model->first_column[codebook];
        const size_t width = model->first_column[codebook + 1] - first;
        for (size_t s = 0; s < streams; s++) {
            const size_t block = codebook * streams + s;
            for (int t = 0; t < frames; t += TOGETHER)
                NAME(densities)(model, block, model->inputs + s * model->dimensions * BATCH, t);
            for (int t = 0; t < frames; t++) {
                const float peak = model->peaks[block * BATCH + t] = NAME(quantise)(model, t);
                float *ceiling = &batch->ceilings[t * streams + s];
                *ceiling = peak > *ceiling ? peak : *ceiling;
            }
            if (choice.width) NAME(mix)(model, frames, &choice);
            choice.width = width;
            choice.weights = model->weights + (first * streams + s * width) * model->gaussians;
            choice.mixed = model->mixed + s * model->stride + first;
            NAME(choose)(model, frames, limit, &choice);
        }
    }
    if (choice.width) NAME(mix)(model, frames, &choice);
    for (int t = 0; t < frames; t++)
        for (int i = 0; i < batch->count; i++) NAME(join)(model, batch, batch->codebooks[i], t);
}

#undef SET
#undef NAME
#undef TARGET
#undef LANES
#undef BYTES
#undef PLUS
#undef MINUS
#undef SMALLER
#undef AVERAGE
#undef AT_MOST
#undef BIT_SPACING
#undef LARGER
#undef LARGEST

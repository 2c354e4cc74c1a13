/* The kernels for the instruction set SET. The loops over floats are plain C, which the compiler
 * turns into that set's vectors. */
#if SET == AVX2
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 8
#elif SET == VNNI
#define NAME(name) name##_vnni
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vnni")))
#define LANES 8
#elif SET == NEON
#define NAME(name) name##_neon
#define TARGET
#define LANES 4
#else
#define NAME(name) name##_portable
#define TARGET
#define LANES 4
#endif
#define INLINE static inline __attribute__((always_inline)) TARGET

#include "kernel_tiles.h"

typedef float NAME(Vector) __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* e to the power x, to about four parts in a million. */
INLINE float NAME(exponential)(float x) {
    x = x > -80 ? x : -80;
    x = x < 80 ? x : 80;
    const int32_t biased = (int32_t)(x * 1.44269504f + 127.5f);
    const float r = x - (biased - 127) * 0.693147181f;
    const union {
        int32_t bits;
        float value;
    } power = {biased << 23};
    return power.value * (1 + r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * (1 / 24.f + r / 120)))));
}

/* Maps a row's range onto 0 to 255. Each row has its own, or a loud frame would blur the rest.
 * Zero falls exactly on a step, because most activations are near zero and their errors would
 * otherwise add up. */
INLINE void NAME(quantise)(const float *row, size_t size, uint8_t *restrict bytes, float *range) {
    float low = 0, high = 0;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (size_t i = 0; i < size; i++) {
        low = row[i] < low ? row[i] : low;
        high = row[i] > high ? row[i] : high;
    }
    const float step = (high - low) / 254 + 1e-20f, per_step = 1 / step;
    const float zero = __builtin_ceilf(-low * per_step);
    for (size_t i = 0; i < size; i++) bytes[i] = (int32_t)(row[i] * per_step + (zero + 0.5f));
    range[0] = step;
    range[1] = (ZERO - zero) * step;
}

static TARGET void NAME(project)(const Projection *job) {
    const size_t count = job->count, inputs = job->inputs, outputs = job->outputs;
    for (size_t row = 0, at = 0; row < count; row++, at += inputs)
        NAME(quantise)(job->rows + at, inputs, job->bytes + at, job->ranges + 2 * row);
    for (size_t first = 0; first < outputs; first += PANEL) {
        const float *scales = job->affine + first;
        const float *totals = scales + outputs, *biases = totals + outputs;
        for (size_t top = 0; top < count; top += TILE_ROWS) {
            int32_t sums[TILE_ROWS][PANEL];
            const int8_t *panel = job->steps + first * inputs;
            const uintptr_t ahead = (uintptr_t)panel + (4 + top / TILE_ROWS) * PANEL / 4 * inputs;
            NAME(tile)(job->bytes + top * inputs, panel, ahead, inputs, sums);
            for (size_t row = top; row < top + TILE_ROWS && row < count; row++) {
                const float step = job->ranges[2 * row], zero = job->ranges[2 * row + 1];
                const int32_t *sum = sums[row - top];
                float *results = job->results + row * outputs + first;
#pragma omp simd
                for (int i = 0; i < PANEL; i++)
                    results[i] = sum[i] * (step * scales[i]) + zero * totals[i] + biases[i];
            }
        }
    }
}

/* product [rows, columns] = left [rows, inner] times right. `columns` is a multiple of PANEL. */
static TARGET void NAME(multiply)(
    Matrix left, Matrix right, Matrix product, size_t rows, size_t inner, size_t columns
) {
    for (size_t first = 0; first < columns; first += 2 * LANES) {
        for (size_t top = 0; top < rows; top += TILE_ROWS) {
            size_t chosen[TILE_ROWS]; /* A short tile repeats its last row. */
            for (int n = 0; n < TILE_ROWS; n++) chosen[n] = top + n < rows ? top + n : rows - 1;
            NAME(Vector) total[TILE_ROWS][2] = {0};
            for (size_t k = 0; k < inner; k++) {
                const NAME(Vector) *from = (NAME(Vector) *)(right.data + k * right.stride + first);
                __builtin_prefetch((const void *)((uintptr_t)from + 64), 0, 2); /* the next strip */
                for (int n = 0; n < TILE_ROWS; n++)
                    for (int half = 0; half < 2; half++)
                        total[n][half] += left.data[chosen[n] * left.stride + k] * from[half];
            }
            for (int n = 0; n < TILE_ROWS; n++) {
                float *to = product.data + chosen[n] * product.stride + first;
                for (int half = 0; half < 2; half++) ((NAME(Vector) *)to)[half] = total[n][half];
            }
        }
    }
}

INLINE void NAME(softmax)(float *row, size_t size) {
    float high = row[0], sum = 0;
#pragma omp simd reduction(max : high)
    for (size_t i = 0; i < size; i++) high = row[i] > high ? row[i] : high;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < size; i++) {
        /* Smaller shares would become subnormal in the sums, which is very slow. */
        row[i] = NAME(exponential)(row[i] - high > -40 ? row[i] - high : -40);
        sum += row[i];
    }
    const float scale = 1 / sum;
    for (size_t i = 0; i < size; i++) row[i] *= scale;
}

static TARGET void NAME(attend)(const Attention *job) {
    const size_t width = job->width, slots = job->slots, size = job->heads * width;
    const size_t columns = (job->filled + PANEL - 1) / PANEL * PANEL;
    for (size_t head = 0; head < job->heads; head++) {
        const Matrix queries = {(float *)job->rows + head * width, 3 * size};
        const Matrix keys = {job->keys + head * width * slots, slots};
        const Matrix values = {job->values + head * slots * width, width};
        const Matrix shares = {job->shares, slots}, results = {job->results + head * width, size};
        for (size_t row = 0; row < job->count; row++) {
            const size_t slot = (job->slot + row) % slots;
            const float *key = queries.data + row * queries.stride + size;
            for (size_t i = 0; i < width; i++) keys.data[i * slots + slot] = key[i];
            memcpy(values.data + slot * width, key + size, width * sizeof(float));
        }
        NAME(multiply)(queries, keys, shares, job->queries, width, columns);
        for (size_t row = 0; row < job->queries; row++)
            NAME(softmax)(shares.data + row * slots, job->filled);
        NAME(multiply)(shares, values, results, job->queries, job->filled, width);
    }
}

static TARGET void NAME(normalise)(
    const float *row, const float *gain, const float *bias, float *result, size_t count, size_t size
) {
    for (; count--; row += size, result += size) {
        float sum = 0, squares = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = 0; i < size; i++) sum += row[i];
        const float mean = sum / size;
#pragma omp simd reduction(+ : squares)
        for (size_t i = 0; i < size; i++) squares += (row[i] - mean) * (row[i] - mean);
        const float scale = 1 / __builtin_sqrtf(squares / size + 1e-5f);
#pragma omp simd
        for (size_t i = 0; i < size; i++) result[i] = (row[i] - mean) * scale * gain[i] + bias[i];
    }
}

/* In place, by the usual approximation with a hyperbolic tangent. */
static TARGET void NAME(gelu)(float *values, size_t size) {
    for (size_t i = 0; i < size; i++) {
        const float x = values[i] > -8 ? values[i] : -8;
        values[i] = x / (1 + NAME(exponential)(-x * (1.59576912f + 0.0713548163f * x * x)));
    }
}

static const Kernels NAME(kernels) = {
    NAME(project), NAME(multiply), NAME(attend), NAME(normalise), NAME(gelu),
};

#undef INLINE
#undef LANES
#undef NAME
#undef PREFETCH
#undef SET
#undef TARGET
#undef TILE_ARGUMENTS
#undef ZERO

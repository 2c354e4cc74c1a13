/* The mixture kernel for vectors of LANES floats; see mixture_kernels.h. */

#define Floats NAME(Floats)
#define Ints NAME(Ints)
typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define AT(pointer) (*(Floats *)(pointer))
#define ALL(value) ((value) - (Floats){0})

/* What the instruction sets spell differently. */
#if LANES == 16
#define LARGER(a, b) ((Floats)_mm512_max_ps(a, b))
#define MASK_ABOVE(a, b) _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ)
#define WIDEN(bytes) ((Ints)_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)(bytes))))
#define LARGEST(a) _mm512_reduce_max_ps(a)
#else
#if LANES == 8
#define LARGER(a, b) ((Floats)_mm256_max_ps(a, b))
#define MASK_ABOVE(a, b) _mm256_movemask_ps((Floats)((a) > (b)))
#define WIDEN(bytes) ((Ints)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(bytes))))
#else
typedef uint8_t Bytes __attribute__((vector_size(4), aligned(1), may_alias));
typedef uint16_t Shorts __attribute__((vector_size(8)));
INLINE Floats larger(Floats a, Floats b) {
    return (Floats)(((a > b) & (Ints)a) | (~(a > b) & (Ints)b));
}
INLINE unsigned mask_above(Floats a, Floats b) {
    Ints bits = (a > b) & (Ints){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
}
#define LARGER larger
#define MASK_ABOVE mask_above
#define WIDEN(bytes) \
    __builtin_convertvector(__builtin_convertvector(*(const Bytes *)(bytes), Shorts), Ints)
#endif
INLINE float NAME(largest)(Floats values) {
    float best = values[0];
    for (int i = 1; i < LANES; i++) best = values[i] > best ? values[i] : best;
    return best;
}
#define LARGEST NAME(largest)
#endif

/* e^x for x <= 0, as 2^n times a Taylor series around the nearest power of two. */
INLINE Floats NAME(exp)(Floats x) {
    x = LARGER(x, ALL(-80.0f));
    Ints n = __builtin_convertvector(x * 1.442695f - 0.5f, Ints);
    Floats r = x - __builtin_convertvector(n, Floats) * 0.6931472f;
    Floats series = 1 + r * (1 + r * (0.5f + r * (1 / 6.0f + r * (1 / 24.0f))));
    return (Floats)((Ints)series + n * (1 << 23));
}

/* ln x, from its exponent and the series of 2 atanh((m - 1) / (m + 1)) for its mantissa m. */
INLINE Floats NAME(log)(Floats x) {
    Ints exponent = ((Ints)x - 0x3f3504f3) >> 23; /* so that m is within a factor √2 of 1 */
    Floats m = (Floats)((Ints)x - exponent * (1 << 23));
    Floats z = (m - 1) / (m + 1), zz = z * z;
    return __builtin_convertvector(exponent, Floats) * 0.6931472f +
           z * (2 + zz * (2 / 3.0f + zz * 0.4f));
}

/* Log densities of one codebook's Gaussians in one stream, and each frame's largest. */
INLINE void NAME(densities)(const PackedMixtures *model, int block, const float *const x[BATCH]) {
    const int gaussians = model->gaussians, rows = 1 + 2 * model->dimensions;
    const float *parameters = model->parameters + (size_t)block * gaussians * rows;
    float *densities = model->densities + (size_t)block * BATCH * gaussians;
    Floats peak[BATCH];
    for (int t = 0; t < BATCH; t++) peak[t] = ALL(-1e30f);
    for (int k = 0; k < gaussians; k += LANES) {
        const float *row = parameters + k / GROUP * GROUP * rows + k % GROUP;
        Floats sum[BATCH];
        for (int t = 0; t < BATCH; t++) sum[t] = AT(row);
        for (int i = 0; i < model->dimensions; i++, row += 2 * GROUP)
            for (int t = 0; t < BATCH; t++) {
                Floats distance = AT(row + GROUP) * x[t][i] - AT(row + 2 * GROUP);
                sum[t] -= distance * distance;
            }
        for (int t = 0; t < BATCH; t++) {
            AT(densities + t * gaussians + k) = sum[t];
            peak[t] = LARGER(peak[t], sum[t]);
        }
    }
    for (int t = 0; t < BATCH; t++) model->peaks[block * BATCH + t] = LARGEST(peak[t]);
}

/* Gives each Gaussian its share of its frame's `reference`, or none below the cutoff, and lists
 * those that have a share in some frame. */
INLINE int NAME(choose)(const PackedMixtures *model, const float *densities,
                        const float reference[BATCH]) {
    const int gaussians = model->gaussians;
    int count = 0;
    for (int first = 0; first < gaussians; first += 64) {
        uint64_t mask = 0;
        for (int k = first; k < first + 64 && k < gaussians; k += LANES)
            for (int t = 0; t < BATCH; t++) {
                Floats relative = AT(densities + t * gaussians + k) - reference[t];
                Floats share = NAME(exp)(relative) * WEIGHT_SCALE, lowest = ALL(-model->cutoff);
                mask |= (uint64_t)MASK_ABOVE(relative, lowest) << (k - first);
                AT(model->shares + t * gaussians + k) = (Floats)((Ints)share & (relative > lowest));
            }
        for (; mask; mask &= mask - 1) model->chosen[count++] = first + __builtin_ctzll(mask);
    }
    return count;
}

/* Multiplies `vectors` vectors of each frame's `product` by their senones' weighted sums. */
INLINE void NAME(mix)(const PackedMixtures *model, const uint8_t *weights, int width, int count,
                      const float least[BATCH], float *product, int columns, const int vectors) {
    Floats sum[BATCH][2];
    for (int t = 0; t < BATCH; t++)
        for (int v = 0; v < vectors; v++) sum[t][v] = ALL(least[t]);
    for (int i = 0; i < count; i++) {
        const int k = model->chosen[i];
        for (int v = 0; v < vectors; v++) {
            Floats weight = (Floats)(WIDEN(weights + k * width + v * LANES) << 20);
            for (int t = 0; t < BATCH; t++)
                sum[t][v] += weight * model->shares[t * model->gaussians + k];
        }
    }
    for (int t = 0; t < BATCH; t++)
        for (int v = 0; v < vectors; v++) AT(product + t * columns + v * LANES) *= sum[t][v];
}

/* The scores of one codebook's senones. With each stream's peak factored out, the product of the
 * streams fits in a float, so one logarithm per senone is enough. */
INLINE void NAME(senones)(const PackedMixtures *model, int codebook, float *scores, int columns) {
    const int first = model->first_column[codebook];
    const int width = model->first_column[codebook + 1] - first;
    float *product = scores + first, factored[BATCH] = {0}, reference[BATCH], least[BATCH];
    for (int t = 0; t < BATCH; t++)
        for (int j = 0; j < width; j += LANES) AT(product + t * columns + j) = ALL(1.0f);
    for (int s = 0; s < model->streams; s++) {
        const size_t slot = (size_t)(codebook * model->streams + s) * BATCH;
        for (int t = 0; t < BATCH; t++) {
            float peak = model->peaks[slot + t], floor = model->ceilings[s * BATCH + t] - model->floor;
            reference[t] = peak > floor ? peak : floor;
            least[t] = NAME(exp)(ALL(floor - reference[t]))[0];
            factored[t] += reference[t];
        }
        const int count = NAME(choose)(model, model->densities + slot * model->gaussians, reference);
        const uint8_t *weights =
            model->weights + ((size_t)first * model->streams + s * width) * model->gaussians;
        for (int i = 0; i < count; i++)
            for (int j = 0; j < width + 63; j += 64)
                __builtin_prefetch(weights + model->chosen[i] * width + j);
        int j = 0;
        for (; j + 2 * LANES <= width; j += 2 * LANES)
            NAME(mix)(model, weights + j, width, count, least, product + j, columns, 2);
        if (j < width) NAME(mix)(model, weights + j, width, count, least, product + j, columns, 1);
    }
    for (int t = 0; t < BATCH; t++)
        for (float *at = product + t * columns; at < product + t * columns + width; at += LANES)
            AT(at) = NAME(log)(AT(at)) + factored[t];
}

static TARGET void NAME(score)(const PackedMixtures *model, const float *features, int frames,
                               float *scores) {
    const int streams = model->streams, columns = model->first_column[model->codebooks];
    for (int i = 0; i < streams * BATCH; i++) model->ceilings[i] = -1e30f;
    for (int block = 0; block < model->codebooks * streams; block++) {
        const int s = block % streams;
        const float *x[BATCH];
        for (int t = 0; t < BATCH; t++) /* a short batch is filled up with its first frame */
            x[t] = features + ((t < frames ? t : 0) * streams + s) * model->dimensions;
        NAME(densities)(model, block, x);
        for (int t = 0; t < BATCH; t++) {
            float peak = model->peaks[block * BATCH + t], *ceiling = &model->ceilings[s * BATCH + t];
            *ceiling = peak > *ceiling ? peak : *ceiling;
        }
    }
    for (int codebook = 0; codebook < model->codebooks; codebook++)
        NAME(senones)(model, codebook, scores, columns);
}

#undef Floats
#undef Ints
#undef AT
#undef ALL
#undef LARGER
#undef LARGEST
#undef MASK_ABOVE
#undef WIDEN
#undef LANES
#undef TARGET
#undef NAME

/* The innermost loop of a projection, for the instruction set SET. It sums the products of
 * TILE_ROWS rows of bytes with one panel of weights. A byte stands for itself less ZERO.
 *
 * The weights are too large for the processor's cache. So meanwhile a tile fetches a quarter of the
 * next panel, from `ahead` on, and the first four tiles together fetch all of it. */
#define TILE_ARGUMENTS \
    const uint8_t *bytes, const int8_t *panel, uintptr_t ahead, size_t inputs, int32_t sums[][PANEL]
#define PREFETCH(input) __builtin_prefetch((const void *)(ahead + (input) * PANEL / 4), 0, 2)

INLINE int32_t NAME(four_bytes)(const uint8_t *bytes) {
    int32_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

#if SET == AVX2
#define ZERO 0
/* The packing guarantees that four products of pairs fit in 16 bits. Widening them only once
 * takes five multiplications where eight are usual. */
INLINE void NAME(tile)(TILE_ARGUMENTS) {
    const __m256i ones = _mm256_set1_epi16(1), *weights = (const __m256i *)panel;
    __m256i total[TILE_ROWS][2] = {0};
    for (size_t input = 0; input < inputs; input += DEPTH, weights += 8) {
        PREFETCH(input);
        for (int row = 0; row < TILE_ROWS; row++) {
            __m256i part[2] = {0};
            for (int quad = 0; quad < 4; quad++) {
                const uint8_t *from = bytes + row * inputs + input + 4 * quad;
                const __m256i four = _mm256_set1_epi32(NAME(four_bytes)(from));
                for (int half = 0; half < 2; half++) {
                    const __m256i steps = _mm256_loadu_si256(weights + 2 * quad + half);
                    part[half] = _mm256_add_epi16(part[half], _mm256_maddubs_epi16(four, steps));
                }
            }
            for (int half = 0; half < 2; half++)
                total[row][half] =
                    _mm256_add_epi32(total[row][half], _mm256_madd_epi16(part[half], ones));
            /* Otherwise the compiler keeps the weights in registers, and spills the totals. */
            __asm__("" : "+r"(weights), "+x"(total[row][0]), "+x"(total[row][1]));
        }
    }
    for (int row = 0; row < TILE_ROWS; row++)
        for (int half = 0; half < 2; half++)
            _mm256_storeu_si256((__m256i *)sums[row] + half, total[row][half]);
}

#elif SET == VNNI
#define ZERO 0
/* Each row has two totals, so that no instruction waits for the one before it. */
INLINE void NAME(tile)(TILE_ARGUMENTS) {
    __m512i total[TILE_ROWS][2] = {0};
    for (size_t input = 0; input < inputs; input += 8) {
        PREFETCH(input);
        for (int quad = 0; quad < 2; quad++) {
            const __m512i steps = _mm512_loadu_si512(panel + (input + 4 * quad) * PANEL);
            for (int row = 0; row < TILE_ROWS; row++) {
                const uint8_t *from = bytes + row * inputs + input + 4 * quad;
                const __m512i four = _mm512_set1_epi32(NAME(four_bytes)(from));
                total[row][quad] = _mm512_dpbusd_epi32(total[row][quad], four, steps);
            }
        }
    }
    for (int row = 0; row < TILE_ROWS; row++)
        _mm512_storeu_si512(sums[row], _mm512_add_epi32(total[row][0], total[row][1]));
}

#elif SET == NEON
#define ZERO 128
/* NEON multiplies only bytes of like sign. Four products fit in 16 bits, as for AVX2. */
INLINE void NAME(tile)(TILE_ARGUMENTS) {
    for (int row = 0; row < TILE_ROWS; row++, bytes += inputs) {
        int32x4_t total[PANEL / 2] = {0};
        for (size_t input = 0; input < inputs; input += DEPTH) {
            PREFETCH(input);
            int16x8_t part[PANEL / 2] = {0};
            for (size_t quad = input; quad < input + DEPTH; quad += 4) {
                const int32_t centred = NAME(four_bytes)(bytes + quad) ^ (int32_t)0x80808080;
                const int8x8_t four = vreinterpret_s8_s32(vdup_n_s32(centred));
                const int8_t *steps = panel + quad * PANEL;
                for (int pair = 0; pair < PANEL / 2; pair++)
                    part[pair] = vmlal_s8(part[pair], four, vld1_s8(steps + 8 * pair));
            }
            for (int pair = 0; pair < PANEL / 2; pair++)
                total[pair] = vpadalq_s16(total[pair], part[pair]);
        }
        for (int four = 0; four < PANEL / 4; four++)
            vst1q_s32(sums[row] + 4 * four, vpaddq_s32(total[2 * four], total[2 * four + 1]));
    }
}

#else
#define ZERO 0
INLINE void NAME(tile)(TILE_ARGUMENTS) {
    for (int row = 0; row < TILE_ROWS; row++, bytes += inputs) {
        int32_t total[4 * PANEL] = {0};
        for (size_t quad = 0; quad < inputs; quad += 4)
            for (int output = 0; output < PANEL; output++)
                for (int lane = 0; lane < 4; lane++)
                    total[4 * output + lane] +=
                        (int16_t)(bytes[quad + lane] * panel[quad * PANEL + 4 * output + lane]);
        for (int output = 0; output < PANEL; output++) {
            const int32_t *lanes = total + 4 * output;
            sums[row][output] = lanes[0] + lanes[1] + lanes[2] + lanes[3];
        }
    }
}
#endif

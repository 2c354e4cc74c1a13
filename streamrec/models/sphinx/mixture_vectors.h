/* The operations that differ between instruction sets, defined for the one that SET names.
 *
 * A vector holds LANES floats or BYTES costs. Arithmetic on costs saturates, and AVERAGE rounds up.
 * AT_MOST gives a bit for each cost that is within the limit, and a cost has BIT_SPACING bits. */

#if SET == AVX512
#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f")))
#define LANES 16
#define BYTES 32 /* wider vectors would mostly overrun a codebook's senones */
#elif SET == AVX2
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 8
#define BYTES 32
#elif SET == NEON
#define NAME(name) name##_neon
#define TARGET
#define LANES 4
#define BYTES 16
#else
#define NAME(name) name##_portable
#define TARGET
#define LANES 4
#define BYTES 16
#endif

#define Floats NAME(Floats)
#define Words NAME(Words)
#define Costs NAME(Costs)
typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint32_t Words __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint8_t Costs __attribute__((vector_size(BYTES), aligned(1), may_alias));

#if SET == AVX2 || SET == AVX512
#define X86(operation, a, b) ((Costs)_mm256_##operation((__m256i)(a), (__m256i)(b)))
#define PLUS(a, b) X86(adds_epu8, a, b)
#define MINUS(a, b) X86(subs_epu8, a, b)
#define SMALLER(a, b) X86(min_epu8, a, b)
#define AVERAGE(a, b) X86(avg_epu8, a, b)
#define AT_MOST(a, limit) ((uint32_t)_mm256_movemask_epi8((__m256i)((a) <= (limit))))
#define BIT_SPACING 1
#if SET == AVX512
#define LARGER(a, b) ((Floats)_mm512_max_ps(a, b))
#define LARGEST(a) _mm512_reduce_max_ps(a)
#else
INLINE float largest_avx2(Floats a) {
    __m128 half = _mm_max_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));
    half = _mm_max_ps(half, _mm_movehl_ps(half, half));
    return _mm_max_ss(half, _mm_movehdup_ps(half))[0];
}
#define LARGER(a, b) ((Floats)_mm256_max_ps(a, b))
#define LARGEST largest_avx2
#endif

#elif SET == NEON
#define ARM(operation, a, b) ((Costs)operation((uint8x16_t)(a), (uint8x16_t)(b)))
#define PLUS(a, b) ARM(vqaddq_u8, a, b)
#define MINUS(a, b) ARM(vqsubq_u8, a, b)
#define SMALLER(a, b) ARM(vminq_u8, a, b)
#define AVERAGE(a, b) ARM(vrhaddq_u8, a, b)
#define AT_MOST(a, limit) \
    (((uint64x1_t)vshrn_n_u16((uint16x8_t)((a) <= (limit)), 4))[0] & 0x1111111111111111)
#define BIT_SPACING 4
#define LARGER(a, b) ((Floats)vmaxq_f32((float32x4_t)(a), (float32x4_t)(b)))
#define LARGEST(a) vmaxvq_f32((float32x4_t)(a))

#else
/* The compiler finds the instruction for such a loop, unless it has unrolled it first. */
#define BY_LANE(Type, lanes, name, value)                                          \
    INLINE Type name(Type a, Type b) {                                             \
        Type result;                                                               \
        _Pragma("GCC unroll 1") for (int i = 0; i < lanes; i++) result[i] = value; \
        return result;                                                             \
    }
BY_LANE(Costs, BYTES, smaller, a[i] < b[i] ? a[i] : b[i])
BY_LANE(Costs, BYTES, average, (a[i] + b[i] + 1) >> 1)
BY_LANE(Floats, LANES, larger, a[i] > b[i] ? a[i] : b[i])
INLINE uint32_t at_most(Costs a, uint8_t limit) {
    const Costs places = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    const Costs bits = (Costs)(a <= limit) & places;
    uint64_t halves[2], every_byte = 0x0101010101010101; /* a product with it sums the bytes */
    memcpy(halves, &bits, sizeof halves);
    return halves[0] * every_byte >> 56 | halves[1] * every_byte >> 56 << 8;
}
INLINE float largest(Floats a) {
    a = larger(a, (Floats){a[2], a[3], a[0], a[1]});
    return a[0] > a[1] ? a[0] : a[1];
}
#define PLUS(a, b) (smaller(a, ~(b)) + (b))
#define MINUS(a, b) ((a) - smaller(a, b))
#define SMALLER smaller
#define AVERAGE average
#define AT_MOST at_most
#define BIT_SPACING 1
#define LARGER larger
#define LARGEST largest
#endif

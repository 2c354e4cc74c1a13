/* Small loops of the search that would otherwise be all branches. Vectors of four are what every
 * x86-64 and ARM64 processor has. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

typedef float Float4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t Int4 __attribute__((vector_size(16), aligned(4), may_alias));

static inline Int4 pick(Int4 mask, Int4 yes, Int4 no) { return (mask & yes) | (~mask & no); }

static inline Float4 larger(Float4 a, Float4 b) {
#if defined(__SSE__)
    return _mm_max_ps(a, b);
#else
    return (Float4)pick(a > b, (Int4)a, (Int4)b);
#endif
}

/* Reads one of the records of at most 57 bits that lie side by side, low bits first. */
static inline int64_t read_bits(const uint8_t *records, int64_t index, int bits) {
    uint64_t word;
    memcpy(&word, records + (index * bits >> 3), sizeof word);
    return word >> (index * bits & 7) & (((uint64_t)1 << bits) - 1);
}

/* There must be at least one value. Compilers vectorise this loop. */
static inline int largest_byte(const uint8_t *values, int count) {
    uint8_t largest = values[0];
    for (int i = 1; i < count; i++) largest = values[i] > largest ? values[i] : largest;
    return largest;
}

static int heavier_first(const void *a, const void *b) {
    return (*(const float *)a < *(const float *)b) - (*(const float *)a > *(const float *)b);
}

/* Sorts records of at most 32 bytes by the float that they start with, the largest first. In a
 * short list, each record's place is found directly, by counting the records that go before it. */
static inline void sort_by_weight(void *records, int count, const size_t size) {
    enum { FEW = 64 };
    if (count < 2) return;
    if (count > FEW) return qsort(records, count, size, heavier_first);
    char unsorted[FEW * 32];
    float weights[FEW + 4];
    memcpy(unsorted, records, count * size);
    for (int i = 0; i < count; i++) memcpy(weights + i, unsorted + i * size, sizeof(float));
    *(Float4 *)(weights + count) = -INFINITY - (Float4){0};
    uint64_t taken = 0;
    for (int i = 0; i < count; i++) {
        Int4 heavier = {0};
        for (int j = 0; j < count; j += 4) heavier -= *(Float4 *)(weights + j) > weights[i];
        int place = heavier[0] + heavier[1] + heavier[2] + heavier[3];
        place += __builtin_ctzll(~(taken >> place)); /* Skip the records of equal weight. */
        taken |= (uint64_t)1 << place;
        memcpy((char *)records + place * size, unsorted + i * size, size);
    }
}

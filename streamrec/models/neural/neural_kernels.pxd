cdef extern from "neural_kernels.h" nogil:
    enum: PANEL
    enum: DEPTH
    enum: TILE_ROWS

    ctypedef struct Projection:
        size_t count, inputs, outputs
        const float* rows
        const signed char* steps
        const float* affine
        unsigned char* bytes
        float* ranges
        float* results

    ctypedef struct Attention:
        size_t count, queries, heads, width, slots, slot, filled
        const float* rows
        float* keys
        float* values
        float* shares
        float* results

    ctypedef struct Matrix:
        float* data
        size_t stride

    ctypedef struct Kernels:
        void (*project)(const Projection*) noexcept nogil
        void (*multiply)(Matrix, Matrix, Matrix, size_t, size_t, size_t) noexcept nogil
        void (*attend)(const Attention*) noexcept nogil
        void (*normalise)(
            const float*, const float*, const float*, float*, size_t, size_t
        ) noexcept nogil
        void (*gelu)(float*, size_t) noexcept nogil

    const Kernels* kernels_of(int set)

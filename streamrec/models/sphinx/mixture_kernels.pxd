cdef extern from "mixture_kernels.h" nogil:
    enum: BATCH

    ctypedef struct PackedMixtures:
        int codebooks, streams, gaussians, dimensions
        const float* parameters
        const unsigned char* weights
        const int* first_column
        const unsigned char* totals
        float step
        unsigned char doubling
        float cutoff, floor
        char* scratch

    ctypedef struct Batch:
        int frames
        const float* features
        int count
        const int* codebooks
        float* ceilings
        float* scores

    size_t lay_out_scratch(PackedMixtures*)
    bint runs_kernel(int kernel)
    void score_batch(int kernel, const PackedMixtures*, const Batch*)

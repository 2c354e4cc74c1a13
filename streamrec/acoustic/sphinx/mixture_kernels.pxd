cdef extern from "mixture_kernels.h" nogil:
    enum: BATCH

    ctypedef struct PackedMixtures:
        int codebooks, streams, gaussians, dimensions
        const float* parameters
        const unsigned char* weights
        const int* first_column
        float cutoff, floor
        float* densities
        float* peaks
        float* ceilings
        float* shares
        int* chosen

    int widest_kernel()
    void score_batch(int, const PackedMixtures*, const float* features, int frames, float* scores)

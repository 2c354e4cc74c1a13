cdef extern from "vectors.h" nogil:
    float largest(const float* values, int count)
    void sort_by_weight(void* records, int count, size_t size)

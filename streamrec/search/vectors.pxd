cdef extern from "vectors.h" nogil:
    void sort_by_weight(void* records, int count, size_t size)

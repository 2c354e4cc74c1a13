cdef extern from "vectors.h" nogil:
    void sort_by_weight(void* records, int count, size_t size)
    long long read_bits(const unsigned char* records, long long index, int bits)
    int largest_byte(const unsigned char* values, int count)
    void prefetch "__builtin_prefetch"(const void* address)

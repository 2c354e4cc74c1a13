cimport cython


@cython.final
cdef class PhoneLookAhead:
    cdef const int[::1] _first_unit, _units
    cdef float _weight
    cdef float[::1] of_symbol

    cdef void update(self, const float* emissions) noexcept nogil
    cdef void _keep_best(self, float overall) noexcept nogil

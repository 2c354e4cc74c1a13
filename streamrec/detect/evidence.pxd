cimport cython


cdef struct Measures:
    double level_db
    int crossings
    bint voiced


@cython.final
cdef class HopAnalyser:
    cdef double room_db, _smoothed_db
    cdef double[::1] _minima
    cdef long long _hops
    cdef float _rumble
    cdef object _vad, _vote

    cdef Measures measure(self, const float* hop) except *
    cdef void _follow_room(self, double level_db) noexcept
    cdef bint _is_voiced(self, const float* hop) except -1

# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython

from streamrec.search.network cimport SearchNetwork


cdef extern from "tokens.h" nogil:
    enum: MAX_STATES

    ctypedef struct Token:
        int node
        int topology
        float best

    float* scores_of(Token*)
    int* traces_of(Token*, int width)
    int* units_of(Token*, int width)
    void advance(Token*, int states, int width, const float*, const float*, float, float)
    float exit_score(Token*, int states, const float* ways_out)
    int exit_trace(Token*, int states, int width, const float* ways_out)


cdef struct Exit:
    int node
    int trace
    float score


@cython.final
cdef class Tokens:
    cdef SearchNetwork _network
    cdef object _memory
    cdef const int[:, ::1] _hmm_units
    cdef const int[::1] _hmm_topology
    cdef const float[:, :, ::1] _topologies
    cdef int* _rows
    cdef int[::1] _slots
    cdef int states, width, count, capacity
    cdef Exit* exits
    cdef int exit_count, _leader
    cdef float best, offset
    cdef const float* emissions

    # Here, so that the other modules inline them.
    cdef inline Token* at(self, int index) noexcept nogil:
        return self._in_slot(self._slots[index])

    cdef inline Token* _in_slot(self, int slot) noexcept nogil:
        return <Token*>(self._rows + slot * (4 + 3 * self.width))

    cdef Token* leader(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void collect_exits(self) noexcept nogil
    cdef void advance_all(self, const float* emissions, float threshold) noexcept nogil
    cdef void enter(self, int node, float score, int trace, float threshold) noexcept nogil
    cdef float threshold(self, float beam, int max_tokens) noexcept nogil
    cdef void move_to_fresh_network(self)

    cdef Token* _create(self, int node) noexcept nogil
    cdef void _note_exit(self, Token* token, float threshold) noexcept nogil

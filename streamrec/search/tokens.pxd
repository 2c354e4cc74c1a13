# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython

from streamrec.search.network cimport NONE, SearchNetwork


cdef extern from "tokens.h" nogil:
    enum: MAX_STATES

    ctypedef struct Token:
        int node
        int topology
        float best

    ctypedef struct Exit:
        int node
        int trace
        float score

    float* scores_of(Token*)
    int* traces_of(Token*, int width)
    int* units_of(Token*, int width)
    void empty(Token*, const int* units, int states, int width)
    Exit exit_of(Token*, int width, const float* transitions)
    Exit advance(Token*, int states, int width, const float*, const float*, float, float)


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

    # These are defined here so that other modules can inline them.
    cdef inline Token* at(self, int index) noexcept nogil:
        return self._in_slot(self._slots[index])

    cdef inline Token* _in_slot(self, int slot) noexcept nogil:
        return <Token*>(self._rows + slot * (4 + 3 * self.width))

    cdef inline void enter_first_state(self, int node, float score, int trace) noexcept nogil:
        # Like `enter`, for an HMM with one way in. The score includes this frame's emission.
        cdef int slot = self._network.nodes[node].visit
        cdef Token* token = self._in_slot(slot) if slot != NONE else self._create(node)
        if token and score > scores_of(token)[0]:
            scores_of(token)[0], traces_of(token, self.width)[0] = score, trace
            token.best = max(token.best, score)
            self.best = max(self.best, score)

    cdef Token* leader(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void collect_exits(self) noexcept nogil
    cdef void advance_all(self, const float* emissions, float threshold) noexcept nogil
    cdef void enter(self, int node, float score, int trace, float threshold) noexcept nogil
    cdef float threshold(self, float beam, int max_tokens) noexcept nogil
    cdef void move_to_fresh_network(self)

    cdef Token* _create(self, int node) noexcept nogil

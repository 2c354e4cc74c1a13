cimport cython


cdef struct Onset:
    int first_arc  # where the state's own words with this first symbol start
    float best  # the best score of such a word, also through epsilons


@cython.final
cdef class Trie:
    cdef object _memory
    cdef int symbol_count, pronunciation_count, filler_count
    cdef float lm_weight, word_penalty
    cdef const int[::1] word_of, first_symbol, symbols, first_arc
    cdef const int[::1] first_epsilon, epsilon_target, _branch_end
    cdef const float[::1] _scores, epsilon_score, final, filler_penalty
    cdef const unsigned long long[::1] _arcs
    cdef float[::1] filler_score
    cdef Onset* _rows
    cdef int[::1] _row_of_state, _state_of_row
    cdef int _row_count

    cdef int pronunciation(self, int arc) noexcept nogil
    cdef int target(self, int arc) noexcept nogil
    cdef int length(self, int pronunciation) noexcept nogil
    cdef int symbol(self, int pronunciation, int depth) noexcept nogil
    cdef int branch_end(self, int first, int end, int depth) noexcept nogil
    cdef float best_score(self, int first, int end) noexcept nogil
    cdef Onset* onsets(self, int state) noexcept nogil
    cdef bint is_crowded(self) noexcept nogil
    cdef void forget_onsets(self) noexcept nogil
    cdef void _find_own_onsets(self, int state, Onset* onsets) noexcept nogil
    cdef float word_score(self, int state, int pronunciation) noexcept nogil

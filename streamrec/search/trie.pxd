# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython

from streamrec.search.vectors cimport read_bits


cdef enum:
    REMEMBERED_BRANCHES = 4096


cdef struct Onset:
    int first_arc  # The first of the state's own arcs whose word starts with this symbol.
    float best  # The best score of such a word, including those behind epsilons.


cdef struct Branch:
    int first  # The branch's arcs run from `first` to just before `end`.
    int end
    int depth
    float best


@cython.final
cdef class Trie:
    cdef object _memory
    cdef int symbol_count, pronunciation_count, filler_count
    cdef float lm_weight, word_penalty
    cdef const int[::1] word_of, first_symbol, first_arc, first_epsilon, epsilon_target
    cdef const int[::1] _first_pronunciation
    cdef const float[::1] _scores, epsilon_score, final, filler_penalty
    cdef const unsigned char[::1] _arcs, _ranks
    cdef const unsigned int[::1] _steps
    cdef int _symbol_bits, _state_bits, _arc_bits
    cdef float[::1] filler_score
    cdef Onset* _rows
    cdef int[::1] _row_index, _state_of_row
    cdef int _row_count, _row_budget
    cdef Branch[REMEMBERED_BRANCHES] _branches

    # These are defined here so that other modules can inline them.
    cdef inline int pronunciation(self, int arc) noexcept nogil:
        return read_bits(&self._arcs[0], arc, self._arc_bits) >> self._state_bits

    cdef inline int target(self, int arc) noexcept nogil:
        return read_bits(&self._arcs[0], arc, self._arc_bits) & ((1 << self._state_bits) - 1)

    cdef inline int length(self, int pronunciation) noexcept nogil:
        return self.first_symbol[pronunciation + 1] - self.first_symbol[pronunciation]

    cdef inline int symbol(self, int pronunciation, int depth) noexcept nogil:
        return self._steps[self.first_symbol[pronunciation] + depth] & ((1 << self._symbol_bits) - 1)

    cdef void prefetch_words(self, int first, int end) noexcept nogil
    cdef Branch branch(self, int first, int end, int depth) noexcept nogil
    cdef float best_score(self, int first, int end) noexcept nogil
    cdef Onset* onsets(self, int state) noexcept nogil
    cdef bint is_crowded(self) noexcept nogil
    cdef void forget_onsets(self) noexcept nogil
    cdef float word_score(self, int state, int pronunciation, dict known)

    cdef int _first_from(self, int first, int end, int pronunciation) noexcept nogil
    cdef void _find_own_onsets(self, int state, Onset* onsets) noexcept nogil

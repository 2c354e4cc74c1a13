cimport cython

from streamrec.search.tokens cimport Tokens
from streamrec.search.trie cimport Trie


cdef enum:
    SETTLED = -1  # This lead means that the path holds no uncommitted word.
    REFUTED = -2  # This lead means that the path disagrees with a committed word.


cdef struct Trace:
    int word  # It is negative for a filler.
    int pronunciation
    int state  # The state of the language after the word.
    int start
    int end
    int parent  # The trace of the word before. Fillers are skipped.
    int lead  # The trace of the path's oldest uncommitted word.
    double score


@cython.final
cdef class Backtrack:
    cdef Trie _trie
    cdef object _memory
    cdef Trace* traces
    cdef int _count, _capacity, _committed_end

    cdef void reset(self, int state)
    cdef int extend(self, int trace, int pronunciation, int state, int end, double score) noexcept nogil
    cdef int lead_word(self, int trace) noexcept nogil
    cdef list pending(self, int trace)
    cdef tuple words(self, int trace)
    cdef object hypothesis(self, int trace, float margin, list detours)
    cdef list detours(self, int trace)
    cdef void settle(self, int lead)
    cdef void make_room(self, Tokens tokens, int frame)

    cdef void _allocate(self, int capacity)
    cdef void _sweep(self, Tokens tokens, int oldest)
    cdef double _score_with(self, int trace, int following)

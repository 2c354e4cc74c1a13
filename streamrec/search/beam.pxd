cimport cython

from streamrec.search.backtrack cimport Backtrack
from streamrec.search.network cimport Place, SearchNetwork
from streamrec.search.lookahead cimport PhoneLookAhead
from streamrec.search.tokens cimport Exit, Tokens
from streamrec.search.trie cimport Trie


@cython.final
cdef class BeamSearch:
    cdef readonly object graph, params
    cdef readonly int frame
    cdef readonly bint complete
    cdef readonly double final_score
    cdef readonly long long token_frames
    cdef Trie _trie
    cdef SearchNetwork _network
    cdef Tokens _tokens
    cdef PhoneLookAhead _lookahead
    cdef Backtrack _tree
    cdef int _units, _max_tokens, _stamp, _other_start
    cdef float _beam, _word_beam, _fan_margin, _threshold, _entry_threshold
    cdef double _subtracted

    cdef void _step(self, const float* emissions) noexcept nogil
    cdef void _prefetch_exits(self, int index) noexcept nogil
    cdef void _leave(self, Exit way_out, float word_threshold) noexcept nogil
    cdef bint _may_start(self, Place place, float score) noexcept nogil
    cdef float _margin_at(self, int kind) noexcept nogil
    cdef int _trace_word(self, Exit way_out) noexcept nogil
    cdef void _follow_links(self, int node, float score, int trace) noexcept nogil
    cdef int _best_trace(self) noexcept nogil
    cdef float _best_rival(self, int word, float enough) noexcept nogil
    cdef void _drop_rivals(self, int word) noexcept nogil
    cdef int _best_ending(self)
    cdef object _commit_lead(self, int trace, float margin)

cimport cython

from streamrec.search.trie cimport Trie


cdef enum:
    NONE = -1


cdef enum Kind:
    ONSET  # emits nothing: the words of state `a` that start with the symbol `b`
    FAN  # emits nothing: all the endings of pronunciation `a`, which leads to state `b`
    PREFIX  # the words of arcs `a` to `b`, which share their symbols through `depth`
    SUFFIX  # one word is left: pronunciation `a`, which leads to state `b`
    ENDING  # the last symbol of that word, for all the next symbols that give it this HMM


cdef struct Place:
    short kind
    short depth  # of the next symbol; in an ONSET, FAN or ENDING, the class of the left context
    int hmm
    int a
    int b
    int symbol  # the one that its links lead into; NONE in an ENDING. It follows from the rest.


cdef struct Link:
    float weight
    int unit  # what the target's first state emits, or NONE unless that is its one, free way in
    int node  # the target, or NONE until the link is first taken
    Place place


cdef struct Node:
    Place place
    int first_link  # NONE until the node is first left
    int end_link
    int visit  # the search's own: the node's token, or without an HMM the frame of its last visit
    float score  # without an HMM the score of that visit; for an ENDING its look-ahead


@cython.final
cdef class SearchNetwork:
    cdef Trie trie
    cdef object _memory
    cdef const int[::1] _context_class, _entry_unit
    cdef const int[:, :, :, ::1] _hmm_of
    cdef int _silence
    cdef Node* nodes
    cdef Link* links
    cdef int[::1] _link_of_hmm
    cdef int[::1] _node_index
    cdef int _node_count, _node_capacity, _link_count, _link_capacity, _budget

    cdef bint is_crowded(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef int target_of(self, Link* link) noexcept nogil
    cdef int find_again(self, Place place) noexcept nogil
    cdef int start_node(self, int state) noexcept nogil
    cdef void expand(self, int node) noexcept nogil
    cdef bint may_precede(self, Place ending, int symbol) noexcept nogil
    cdef float ending_lookahead(self, Place ending) noexcept nogil

    cdef int _node_at(self, Place place) noexcept nogil
    cdef int _add_node(self, Place place) noexcept nogil
    cdef void _expand_onset(self, int state, int symbol, int left, float base) noexcept nogil
    cdef void _expand_ending(self, Place ending, float base) noexcept nogil
    cdef void _add_onset(self, int state, int symbol, int left, float weight) noexcept nogil
    cdef void _add_branches(self, int first, int end, int depth, int left, float base) noexcept nogil
    cdef void _add_word(self, int word, int state, int depth, int left, float weight) noexcept nogil
    cdef void _add_endings(self, int word, int state, int left, float weight) noexcept nogil
    cdef void _add_link(self, Kind kind, int depth, int hmm, int a, int b, float weight) noexcept nogil
    cdef const int* _hmms_by_right(self, int word, int depth, int left) noexcept nogil
    cdef int _last_of(self, int word) noexcept nogil
    cdef int _left_of(self, int word, int depth) noexcept nogil

cimport cython

from streamrec.search.trie cimport Trie


cdef enum:
    NONE = -1


# What a node stands for. An ONSET and a FAN have no HMM, and emit nothing.
cdef enum Kind:
    ONSET  # The words of state `a` that start with the symbol `b`.
    FAN  # All the endings of pronunciation `a`, which leads to state `b`.
    PREFIX  # The words of arcs `a` to `b`, which share their symbols through `depth`.
    SUFFIX  # The one word that is left: pronunciation `a`, which leads to state `b`.
    ENDING  # The last symbol of that word, for all the next symbols that give it this HMM.


cdef struct Place:
    short kind
    # The depth of the next symbol. In an ONSET, FAN or ENDING, it is the class of the left context.
    short depth
    int hmm
    int a
    int b
    # The symbol that its links lead into, or NONE in an ENDING. It follows from the other fields.
    int symbol


cdef struct Link:
    float weight
    # The unit that the target's first state emits. It is NONE unless that state is the only way in,
    # and entering it is free.
    int unit
    int node  # The target, or NONE until the link is first taken.
    Place place


cdef struct Node:
    Place place
    int first_link  # It is NONE until the node is first left.
    int end_link
    # The search keeps the slot of the node's token here. In a node without an HMM, it keeps the
    # stamp of the frame that last visited it.
    int visit
    float score  # In a node without an HMM, the score of that visit. In an ENDING, its look-ahead.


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

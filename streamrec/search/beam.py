# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: infer_types=True
# mypy: disable-error-code="valid-type"
"""Token-passing Viterbi beam search. `reference.py` finds the same paths the plain way."""

import cython
from cython.cimports.libc.math import INFINITY
from cython.cimports.streamrec.search.backtrack import Backtrack
from cython.cimports.streamrec.search.lookahead import PhoneLookAhead
from cython.cimports.streamrec.search.network import ENDING, FAN, NONE, Place, SearchNetwork
from cython.cimports.streamrec.search.tokens import Exit, Tokens, scores_of, traces_of
from cython.cimports.streamrec.search.trie import Trie
from cython.cimports.streamrec.search.vectors import prefetch

from streamrec.errors import ModelError
from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams, WordHypothesis

MIN_NETWORK_NODES = 2**16
"""The network has room for at least this many nodes, however few tokens are allowed."""
USED_SHARE = 0.4
"""The caches are cleared when this share of them is in use. The rest is room for a frame with many
new words, and takes no memory until then. With a larger share, fewer nodes are built twice, but the
search waits longer for memory."""
MAX_FRAME_NATS = cython.declare(cython.float, 1e9)
"""A frame that scores above this shows a damaged model, since rounding would tie all paths."""
PREFETCH_EXITS = cython.declare(cython.int, 4)
"""The links of an exit are prefetched this many exits before its turn."""
MAX_ONSETS = 2**23
"""Bounds the trie's cache of first symbols, at 8 bytes each, for alphabets of thousands."""


class BeamSearch:
    """Decodes one stream: `begin`, then `step` and `commit` as scores arrive, then `finish`.

    A graph may be shared between searches; a search belongs to one thread.
    """

    def __init__(self, graph: Graph, params: SearchParams) -> None:
        self.graph, self.params = graph, params
        self._units = graph.hmms.units.max() + 1
        # A frame needs spare room, because the histogram prunes only afterwards.
        tokens = 4 * params.max_tokens + 1024
        nodes = max(MIN_NETWORK_NODES, 4 * tokens)
        rows = min(nodes // 4, 2 * len(graph.final) + 4, MAX_ONSETS // len(graph.hmms.symbols))
        self._trie = Trie(graph, params, rows, max(round(USED_SHARE * rows), min(rows, 512) - 2))
        self._network = SearchNetwork(graph, self._trie, nodes, round(USED_SHARE * nodes))
        self._tokens = Tokens(graph.hmms, self._network, tokens)
        self._lookahead = PhoneLookAhead(graph.hmms, params.lookahead_weight)
        self._tree = Backtrack(self._trie, min(3 * tokens, 2**17))
        self._stamp = self.token_frames = 0
        self.narrow(1.0)
        self.begin()

    def narrow(self, effort: float) -> None:
        """Scale the beams by `effort`, and the number of tokens by its square."""
        self._beam = min(self.params.beam, 1e30) * effort
        self._word_beam = self.params.word_beam * effort
        self._fan_margin = min(max(self._beam - self._word_beam, 0), self._word_beam) / 2
        self._max_tokens = max(1, round(self.params.max_tokens * effort**2))

    def begin(self, state: int | None = None, or_state: int | None = None) -> None:
        """Start an utterance after silence.

        It starts in `state`, or else in the language's start state. If `or_state` is given, it may
        start there too.
        """
        state = self.graph.start if state is None else state
        self._other_start = state if or_state is None else or_state
        states = len(self.graph.final)
        if not (0 <= state < states and 0 <= self._other_start < states):
            raise ValueError("the language has no such state")
        self._tokens.clear()
        self._tree.reset(state)
        self.frame, self._subtracted, self._threshold = 0, 0, -1e30
        self.complete, self.final_score = False, -INFINITY
        if self._stamp > 2**30:
            self._network.clear()
            self._stamp = 0

    def step(self, scores: cython.const[cython.float][:, ::1]) -> None:
        """Consume frames of log-likelihoods, [frame, unit]."""
        if scores.shape[0] and scores.shape[1] < self._units:
            raise ValueError("there are fewer scores than the HMMs have units")
        for t in range(scores.shape[0]):
            if self._trie.is_crowded():
                self._trie.forget_onsets()
            if self._network.is_crowded():
                self._tokens.move_to_fresh_network()
            self._tree.make_room(self._tokens, self.frame)
            with cython.nogil:
                self._step(cython.address(scores[t, 0]))
            if not self._tokens.best < MAX_FRAME_NATS:
                raise ModelError("the model gives scores beyond all measure, so it is damaged")

    def commit(self) -> list[WordHypothesis]:
        """Return the words that have become certain. They are never taken back.

        A word is certain when every live path starts with it. A word that leads its rivals by a
        wide enough margin is made certain by pruning them. That margin shrinks as the word's
        deadline nears.
        """
        hypotheses = []
        trace = self._best_trace()
        while self._tree.traces[trace].lead >= 0:
            lead = self._tree.traces[self._tree.traces[trace].lead]
            needed = self._margin_needed(1 - (self.frame - lead.end) / self.params.max_delay_frames)
            margin = self._tokens.best - self._best_rival(lead.word, self._tokens.best - needed)
            if margin < needed:
                break
            self._drop_rivals(lead.word)
            hypotheses.append(self._commit_lead(trace, margin))
        return hypotheses

    def best_path(self) -> list[WordHypothesis]:
        """The uncommitted words that the best path has completed."""
        traces = self._tree.pending(self._best_trace())
        return [self._tree.hypothesis(trace, INFINITY, []) for trace in traces]

    def best_words(self) -> list[int]:
        """The ids of the best path's uncommitted words, including its current word once known."""
        words = list(self._tree.words(self._best_trace()))
        token = self._tokens.leader()
        if token and self._network.nodes[token.node].place.kind == ENDING:
            word = self._trie.word_of[self._network.nodes[token.node].place.a]
            return [*words, word] if word >= 0 else words
        return words

    @property
    def best_score(self) -> float:
        """The score of the best live path, including its look-ahead."""
        return self._subtracted + self._tokens.best

    def finish(self) -> list[WordHypothesis]:
        """End the utterance, and return the remaining words of the best complete sentence.

        Its score is then in `final_score`. If no path ends a sentence, `complete` is false and the
        best other path is taken.
        """
        self._tree.make_room(self._tokens, self.frame)
        trace = self._best_ending()
        hypotheses = []
        while self._tree.traces[trace].lead >= 0:
            hypotheses.append(self._commit_lead(trace, INFINITY))
        self._tokens.clear()
        return hypotheses

    def _margin_needed(self, time_left: float) -> float:
        if self.params.max_delay_frames == INFINITY:
            return INFINITY
        return self.params.commit_margin * time_left if time_left > 0 else 0

    def _step(self, emissions: cython.p_const_float) -> cython.void:
        last_best = self._tokens.best
        last_beam = min(last_best - self._threshold, self._beam)
        self._tokens.advance_all(emissions, self._threshold)
        # Where the histogram narrowed the beam, new tokens need not be let in only to be dropped.
        self._entry_threshold = max(self._tokens.best - min(last_beam + 2, self._beam), -1e30)
        self._lookahead.update(emissions)
        self._stamp += 1
        if self.frame == 0:
            self._follow_links(self._network.start_node(self._tree.traces[0].state), 0, 0)
            self._follow_links(self._network.start_node(self._other_start), 0, 0)
        for index in range(self._tokens.exit_count):
            self._prefetch_exits(index)
            self._leave(self._tokens.exits[index], last_best - self._word_beam)
        self._threshold = self._tokens.threshold(self._beam, self._max_tokens)
        self._subtracted += self._tokens.offset
        self.token_frames += self._tokens.count
        self.frame += 1

    def _prefetch_exits(self, index: cython.int) -> cython.void:
        """Prefetch the links of an exit that comes soon, and the node of a later one."""
        exits, nodes = self._tokens.exits + index, self._network.nodes
        if index + 2 * PREFETCH_EXITS < self._tokens.exit_count:
            prefetch(nodes + exits[2 * PREFETCH_EXITS].node)
            prefetch(self._network.links + max(nodes[exits[PREFETCH_EXITS].node].first_link, 0))

    def _leave(self, way_out: Exit, word_threshold: cython.float) -> cython.void:
        place = self._network.nodes[way_out.node].place
        if place.kind != ENDING:
            if self._may_start(place, way_out.score):
                self._follow_links(way_out.node, way_out.score, way_out.trace)
        elif way_out.score >= word_threshold:
            self._follow_links(way_out.node, way_out.score, self._trace_word(way_out))

    def _may_start(self, place: Place, score: cython.float) -> cython.bint:
        """Whether a path with this score may enter the symbol that the place leads into."""
        needed = self._entry_threshold + self._tokens.offset + self._margin_at(place.kind)
        return score + self._lookahead.of_symbol[place.symbol] >= needed

    def _margin_at(self, kind: cython.int) -> cython.float:
        """The extra margin that a path needs to enter a word's last symbol.

        That symbol takes many HMMs, so half of the word beam's narrowing is applied before it. The
        margin is at most half of the word beam, so that it stays finite when the beam is not.
        """
        return self._fan_margin if kind == FAN else 0

    def _trace_word(self, way_out: Exit) -> cython.int:
        node = self._network.nodes + way_out.node
        if node.first_link == NONE:
            self._network.expand(way_out.node)
        score = self._subtracted + way_out.score - node.score
        return self._tree.extend(way_out.trace, node.place.a, node.place.b, self.frame, score)

    def _follow_links(
        self, source: cython.int, score: cython.float, trace: cython.int
    ) -> cython.void:
        """Pass a token from the last frame to the HMMs that can hold it in this one."""
        nodes = self._network.nodes
        if source == NONE:
            return
        if nodes[source].first_link == NONE:
            self._network.expand(source)
        emissions, offset, lowest = self._tokens.emissions, self._tokens.offset, self._threshold
        needed = self._entry_threshold + offset + self._margin_at(nodes[source].place.kind)
        for index in range(nodes[source].first_link, nodes[source].end_link):
            link = self._network.links + index
            passed = score + link.weight
            if not passed >= lowest:
                break  # The links are sorted, so the rest weigh less.
            if link.unit != NONE and passed + emissions[link.unit] < needed:
                continue
            if link.place.hmm == NONE and not self._may_start(link.place, passed):
                continue
            if link.node == NONE:
                link.node = self._network.target_of(link)
                if link.node == NONE:
                    continue
            if link.unit != NONE:
                entered = passed + (emissions[link.unit] - offset)
                self._tokens.enter_first_state(link.node, entered, trace)
            elif link.place.hmm != NONE:
                self._tokens.enter(link.node, passed, trace, self._entry_threshold)
            elif nodes[link.node].visit != self._stamp or passed > nodes[link.node].score:
                nodes[link.node].visit, nodes[link.node].score = self._stamp, passed
                self._follow_links(link.node, passed, trace)

    def _best_trace(self) -> cython.int:
        token = self._tokens.leader()
        for state in range(self._tokens.states if token else 0):
            if scores_of(token)[state] == token.best:
                return traces_of(token, self._tokens.width)[state]
        return 0

    def _best_rival(self, word: cython.int, enough: cython.float) -> cython.float:
        """The best score of a live path with another lead, or the first one above `enough`."""
        best: cython.float = -INFINITY
        for index in range(self._tokens.count):
            token = self._tokens.at(index)
            for state in range(self._tokens.states if token.best > best else 0):
                score, trace = scores_of(token)[state], traces_of(token, self._tokens.width)[state]
                if score >= max(best, self._threshold) and self._tree.lead_word(trace) != word:
                    best = score
            if best > enough:
                break
        return best

    def _drop_rivals(self, word: cython.int) -> cython.void:
        for index in range(self._tokens.count):
            token = self._tokens.at(index)
            scores, traces = scores_of(token), traces_of(token, self._tokens.width)
            token.best = -INFINITY
            for state in range(self._tokens.states):
                if scores[state] > -INFINITY and self._tree.lead_word(traces[state]) != word:
                    scores[state] = -INFINITY
                token.best = max(token.best, scores[state])

    def _best_ending(self) -> cython.int:
        """The trace of the best path that leaves a word now, with silence to its right."""
        best, silence = self._best_trace(), self.graph.hmms.silence
        self._tokens.collect_exits()
        for index in range(self._tokens.exit_count):
            way_out = self._tokens.exits[index]
            place = self._network.nodes[way_out.node].place
            if place.kind != ENDING or not self._network.may_precede(place, silence):
                continue
            trace = self._trace_word(way_out)
            final = self._trie.final[place.b]
            score = self._tree.traces[trace].score + self._trie.lm_weight * final
            if final > -INFINITY and score > self.final_score:
                best, self.complete, self.final_score = trace, True, score
        return best

    def _commit_lead(self, trace: cython.int, margin: cython.float) -> WordHypothesis:
        lead = self._tree.traces[trace].lead
        hypothesis = self._tree.hypothesis(lead, margin, self._tree.detours(trace))
        self._tree.settle(lead)
        return hypothesis

"""The language of a word that is said alone, derived from an n-gram model's graph."""

import numpy as np

from streamrec.language.automaton import AutomatonBuilder
from streamrec.language.flattening import gains_of
from streamrec.search.graph import Fillers, Graph, Pronunciation, compile_graph

KEPT_PRONUNCIATIONS = 4000
"""Only this many of the likeliest pronunciations are kept. More would find rarer words, but cost
CPU and memory."""


def one_word_graph(graph: Graph, fillers: Fillers, flattening: float) -> Graph:
    """Build a graph that accepts any one of the common words in `graph`.

    Any word may answer a question, but few words are a whole sentence in a book. So a word's prior
    lies between its probability as a whole sentence and its probability anywhere. Answers tend to
    be common words, so the `flattening` of the language is undone.
    """
    lowest, back_off = graph.start, 0.0
    while epsilons := range(*graph.first_epsilon[lowest : lowest + 2]):
        # The back-off arc is the epsilon whose target has the most words.
        epsilon = max(
            epsilons, key=lambda e: np.ptp(graph.first_arc[graph.epsilon_target[e] :][:2])
        )
        lowest, back_off = graph.epsilon_target[epsilon], back_off + graph.epsilon_score[epsilon]
    anywhere, pronunciations, targets = graph.arcs_of(lowest)
    alone = np.full(len(graph.word_of), -np.inf)
    alone[pronunciations] = back_off + anywhere + graph.final[targets]
    opening, openers, after = graph.arcs_of(graph.start)
    alone[openers] = opening + graph.final[after]
    priors = (alone[pronunciations] + anywhere + graph.final[targets] / 2) / 2
    # The graph keeps only the flattened scores, and the n-gram file takes seconds to read again.
    priors -= gains_of(anywhere, flattening)

    builder, spellings = AutomatonBuilder(), dict[str, list[Pronunciation]]()
    builder.set_final(end := builder.add_state())
    for arc in np.argsort(-priors, kind="stable")[:KEPT_PRONUNCIATIONS]:
        word = graph.words[graph.word_of[pronunciations[arc]]]
        if word not in spellings:
            builder.add_arc(0, word, end, float(priors[arc]))
        symbols = graph.symbols_of(pronunciations[arc])
        spellings.setdefault(word, []).append(tuple(graph.hmms.symbols[n] for n in symbols))
    return compile_graph(graph.hmms, builder.build(), spellings, fillers)

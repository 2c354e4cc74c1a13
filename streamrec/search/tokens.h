/* A token is one live HMM, and this is its Viterbi update.
 *
 * It is a header followed by three rows of `width` lanes, one lane per state: scores, traces
 * (each state's record in the backtrack tree) and units. With four lanes a token fills one cache
 * line and each row one vector, on x86 and ARM alike. Unused lanes score -inf.
 *
 * The last lane is always unused, and stands for the outside. So a topology is `width` rows of
 * transitions, [from][to], with the ways in as its last row and the ways out as its last column. */
#include "vectors.h"

typedef struct {
    int node;
    int topology;
    float best;
    int unused;
} Token;

/* A path that leaves its HMM. */
typedef struct {
    int node;
    int trace;
    float score;
} Exit;

static inline float *scores_of(Token *token) { return (float *)(token + 1); }
static inline int *traces_of(Token *token, int width) { return (int *)(token + 1) + width; }
static inline int *units_of(Token *token, int width) { return (int *)(token + 1) + 2 * width; }

#define MAX_STATES 64

/* Sets up a token that has no path in any state. */
static inline void empty(Token *token, const int *units, int states, int width) {
    for (int j = 0; j < width; j += 4) {
        *(Float4 *)(scores_of(token) + j) = -INFINITY - (Float4){0};
        *(Int4 *)(traces_of(token, width) + j) = (Int4){0};
    }
    int *own = units_of(token, width);
    if (states == 3)
        *(Int4 *)own = (Int4){units[0], units[1], units[2], 0};
    else
        for (int j = 0; j < width; j++) own[j] = j < states ? units[j] : 0;
    token->best = -INFINITY;
}

/* The best way out of the HMM as it stands. */
static inline Exit exit_of(Token *token, int width, const float *transitions) {
    Exit best = {token->node, 0, -INFINITY};
    for (int i = 0; i < width - 1; i++) {
        const float score = scores_of(token)[i] + transitions[i * width + width - 1];
        if (score > best.score) best.score = score, best.trace = traces_of(token, width)[i];
    }
    return best;
}

/* Moves a token one frame on, and returns the way out that it had. States below `threshold` are
 * dropped first, and `offset` is subtracted from every emission. */
static Exit advance_plain(Token *token, int states, int width, const float *transitions,
                          const float *emissions, float threshold, float offset) {
    const Exit way_out = exit_of(token, width, transitions);
    float *scores = scores_of(token), old_scores[MAX_STATES];
    int *traces = traces_of(token, width), *units = units_of(token, width), old_traces[MAX_STATES];
    for (int i = 0; i < states; i++) {
        old_scores[i] = scores[i] >= threshold ? scores[i] : -INFINITY;
        old_traces[i] = traces[i];
    }
    token->best = -INFINITY;
    for (int j = 0; j < states; j++) {
        float best = -INFINITY;
        for (int i = 0; i < states; i++) {
            float score = old_scores[i] + transitions[i * width + j];
            if (score > best) best = score, traces[j] = old_traces[i];
        }
        scores[j] = best + (emissions[units[j]] - offset);
        if (scores[j] > token->best) token->best = scores[j];
    }
    return way_out;
}

/* The same update for four lanes, without a branch. The last lane yields the way out. */
static inline Exit advance_vector(Token *token, const float *transitions, const float *emissions,
                                  float threshold, float offset) {
    Float4 *scores = (Float4 *)scores_of(token), dead = -INFINITY - (Float4){0};
    Int4 *traces = (Int4 *)traces_of(token, 4);
    const int *units = units_of(token, 4);
    const Float4 *rows = (const Float4 *)transitions;
    const Float4 old = (Float4)pick(*scores >= threshold, (Int4)*scores, (Int4)dead);
    const Int4 old_traces = *traces;
    Float4 best = old[0] + rows[0];
    Int4 trace = old_traces[0] + (Int4){0};
    for (int i = 1; i < 3; i++) {
        const Float4 score = old[i] + rows[i];
        trace = pick(score > best, old_traces[i] + (Int4){0}, trace);
        best = larger(score, best);
    }
    const Exit way_out = {token->node, trace[3], best[3]};
    best += (Float4){emissions[units[0]], emissions[units[1]], emissions[units[2]], -INFINITY} - offset;
    *scores = best;
    *traces = trace;
    const float either = best[0] > best[1] ? best[0] : best[1];
    token->best = either > best[2] ? either : best[2];
    return way_out;
}

static inline Exit advance(Token *token, int states, int width, const float *transitions,
                           const float *emissions, float threshold, float offset) {
    if (width == 4) return advance_vector(token, transitions, emissions, threshold, offset);
    return advance_plain(token, states, width, transitions, emissions, threshold, offset);
}

/* A token is one live HMM, and this is its Viterbi update.
 *
 * It is a header followed by three rows of `width` lanes, one lane per state: scores, traces
 * (each state's record in the backtrack tree) and units. With four lanes a token fills one cache
 * line and each row one vector, on x86 and ARM alike. Unused lanes score -inf.
 *
 * A topology is `width` rows of transitions, [from][to], then the ways in, then the ways out. */
#include "vectors.h"

typedef struct {
    int node;
    int topology;
    float best;
    int unused;
} Token;

static inline float *scores_of(Token *token) { return (float *)(token + 1); }
static inline int *traces_of(Token *token, int width) { return (int *)(token + 1) + width; }
static inline int *units_of(Token *token, int width) { return (int *)(token + 1) + 2 * width; }

#define MAX_STATES 64

/* Moves a token one frame on. States below `threshold` are dropped first, and `offset` is taken
 * from every emission. */
static inline void advance_plain(Token *token, int width, const float *transitions,
                                 const float *emissions, float threshold, float offset) {
    float *scores = scores_of(token), old_scores[MAX_STATES];
    int *traces = traces_of(token, width), *units = units_of(token, width), old_traces[MAX_STATES];
    for (int i = 0; i < width; i++) {
        old_scores[i] = scores[i] >= threshold ? scores[i] : -INFINITY;
        old_traces[i] = traces[i];
    }
    token->best = -INFINITY;
    for (int j = 0; j < width; j++) {
        float best = -INFINITY;
        for (int i = 0; i < width; i++) {
            float score = old_scores[i] + transitions[i * width + j];
            if (score > best) best = score, traces[j] = old_traces[i];
        }
        scores[j] = best + (emissions[units[j]] - offset);
        if (scores[j] > token->best) token->best = scores[j];
    }
}

/* The same for at most three states, without a branch. */
static inline void advance_vector(Token *token, const float *transitions, const float *emissions,
                                  float threshold, float offset) {
    Float4 *scores = (Float4 *)scores_of(token), dead = -INFINITY - (Float4){0};
    Int4 *traces = (Int4 *)traces_of(token, 4);
    const int *units = units_of(token, 4);
    const Float4 *rows = (const Float4 *)transitions;
    const Float4 old = (Float4)pick(*scores >= threshold, (Int4)*scores, (Int4)dead);
    Float4 best = old[0] + rows[0];
    Int4 trace = (*traces)[0] + (Int4){0};
    for (int i = 1; i < 3; i++) {
        Float4 score = old[i] + rows[i];
        Int4 better = score > best;
        best = (Float4)pick(better, (Int4)score, (Int4)best);
        trace = pick(better, (*traces)[i] + (Int4){0}, trace);
    }
    best += (Float4){emissions[units[0]], emissions[units[1]], emissions[units[2]], 0} - offset;
    *scores = best;
    *traces = trace;
    float larger = best[0] > best[1] ? best[0] : best[1];
    token->best = larger > best[2] ? larger : best[2];
}

static inline void advance(Token *token, int states, int width, const float *transitions,
                           const float *emissions, float threshold, float offset) {
    if (states <= 3)
        advance_vector(token, transitions, emissions, threshold, offset);
    else
        advance_plain(token, width, transitions, emissions, threshold, offset);
}

/* The best score with which the token can leave its HMM. */
static inline float exit_score(Token *token, int states, const float *ways_out) {
    const float *scores = scores_of(token);
    float best = scores[0] + ways_out[0];
    for (int i = 1; i < (states <= 3 ? 3 : states); i++)
        best = scores[i] + ways_out[i] > best ? scores[i] + ways_out[i] : best;
    return best;
}

/* The trace of the state that gives `exit_score`. */
static inline int exit_trace(Token *token, int states, int width, const float *ways_out) {
    const float *scores = scores_of(token);
    int best = states - 1;
    float score = scores[best] + ways_out[best];
    for (int i = 0; i < (states <= 3 ? 2 : states - 1); i++) {
        best = scores[i] + ways_out[i] > score ? i : best;
        score = scores[i] + ways_out[i] > score ? scores[i] + ways_out[i] : score;
    }
    return traces_of(token, width)[best];
}

"""The weights for neural heads, as `benchmarks/fit_rejection.py` wrote them."""

WEIGHTS = {
    "command": {
        "bias": (4.54, 0.0),
        "nll": (-1.4, 1.02),
        "worst_nll": (-0.369, 4.66),
        "brevity": (-15.1, 0.18),
        "follows_talk": (-2.33, 0.0),
        "worst": (-1.84, 0.086),
    },
    "command, short": {
        "bias": (1.16, 0.0),
        "nll": (-0.454, 0.941),
        "worst_nll": (-0.402, 2.27),
        "brevity": (-11.8, 0.5),
        "follows_talk": (-1.75, 0.0),
        "worst": (-0.3, -0.0155),
    },
    "wake": {
        "bias": (3.66, 0.0),
        "nll": (-0.473, 1.38),
        "worst_nll": (-0.3, 4.28),
        "brevity": (-10.9, 0.333),
        "follows_talk": (-4.33, 0.0),
        "loss": (-7.41, 0.0512),
    },
}

"""Looks for cost that grows faster than the input, which a fuzzer's short inputs never show.

A piece of a seed, or a word or two of the format, is repeated ever more often. If it holds a
`NUMBER`, each copy has another, since repeats of the same name or line are often dropped early.
"""

import re

FIRST_LENGTHS = (250, 1000, 4000)
MEASURABLE_SECONDS = 0.003
"""The first length that adds so much to the cost is the measure for longer ones."""
STEPS = ((5, 0.02), (40, 0.2))
"""Times that length, each with the seconds that are allowed for noise."""
SLACK = 1.7
"""How much dearer a byte may become."""
NUMBER = b"\x01"


def trial(bench, random, known_places):
    """The input that was too slow or failed, and its `Find`; or None twice."""
    seed, words = random.choice(bench.seeds), [*bench.target.words, b" ", b"\n", b"a", b"1"]
    start = end = random.randint(1, len(seed))
    match random.randrange(5):
        case 0 | 1:
            piece = random.choice(words)
        case 2:
            piece = random.choice(words) + random.choice(words)
        case 3:
            piece = seed[start : start + random.randint(1, 12)] or b" "
        case _:
            start = end = seed.rfind(b"\n", 0, start) + 1 or 1
            piece = seed[start:].partition(b"\n")[0] + b"\n"
    if random.random() < 0.3:
        piece = re.sub(rb"(?<=[a-z])\b", NUMBER, piece, count=1)
    ending = random.choice([seed[end:], seed[end:], b"", b"x"])
    return measure(bench, seed[:start], piece, ending, known_places)


def measure(bench, opening, piece, ending, known_places=()):
    def pumped(length):
        copies = range(length // len(piece) + 1)
        if NUMBER not in piece:
            return opening + piece * len(copies) + ending
        return opening + b"".join(piece.replace(NUMBER, b"%d" % n) for n in copies) + ending

    bench.attempt(pumped(0))
    fixed = bench.seconds
    for length in FIRST_LENGTHS:
        if find := bench.attempt(data := pumped(length)):
            return data, find
        if (added := max(0, bench.seconds - fixed)) > max(MEASURABLE_SECONDS, fixed):
            break
    for times, noise in STEPS:
        find = bench.attempt(
            data := pumped(times * length), SLACK * (fixed + times * added) + noise
        )
        if not find or not find.place.startswith("TooSlow") or find.place in known_places:
            break
    return (data, find) if find else (None, None)

"""Accuracy of the letter-to-sound model on words that it did not see.

Usage: python benchmarks/letter_to_sound.py DICTIONARY
"""

import argparse
import random
import time
from pathlib import Path

import jiwer

from streamrec.language.dictionary import read_dictionary
from streamrec.language.letter_to_sound import LetterToSound, learn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dictionary", type=Path)
    parser.add_argument("--held-out", type=int, default=5000, help="words kept from training")
    options = parser.parse_args()
    entries = read_dictionary(options.dictionary)
    words = random.Random(0).sample([word for word in entries if word.isalpha()], options.held_out)
    truths = [entries.pop(word) for word in words]

    started = time.process_time()
    arrays = learn(entries)
    learnt = time.process_time()
    model = LetterToSound(arrays)
    guesses = [model.pronounce(word) or [()] for word in words]
    done = time.process_time()

    pairs = list(zip(truths, guesses, strict=True))
    first = sum(guess[0] in truth for truth, guess in pairs) / len(pairs)
    offered = sum(bool(set(guess) & set(truth)) for truth, guess in pairs) / len(pairs)
    best = [" ".join(guess[0]) for guess in guesses]
    nearest = [
        min(map(" ".join, truth), key=lambda phones: jiwer.wer(phones, guess))
        for truth, guess in zip(truths, best, strict=True)
    ]
    print(f"first pronunciation right: {first:.1%}")
    print(f"one of those offered right: {offered:.1%}")
    print(f"offered per word: {sum(map(len, guesses)) / len(guesses):.2f}")
    print(f"phone error: {jiwer.wer(nearest, best):.1%}")
    print(f"learning: {learnt - started:.1f} CPU s")
    print(f"size: {sum(array.nbytes for array in arrays.values()) / 1e6:.0f} MB")
    print(f"per word: {1000 * (done - learnt) / len(words):.1f} ms")


if __name__ == "__main__":
    main()

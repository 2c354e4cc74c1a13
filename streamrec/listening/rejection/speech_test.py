"""Keeps barks, clatter and breaths from becoming words in dictation."""

import math
from typing import Generic, TypeVar

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.models.model import Model
from streamrec.search.alignment import StateAlignment
from streamrec.search.scorer import NO_SCORES

DECISIVE_NATS = 45.0
"""So much evidence settles whether a sound is speech. More drops more noise and lone words."""
TRUST_NATS = 200.0
"""Good words can vouch by at most so much for the doubtful words after them. More keeps mumbled
words, and the noise that follows a sentence."""
AFTER_SPEECH_NATS = 0.7 * DECISIVE_NATS
"""A segment that closely follows speech starts with so much evidence."""

# These four weigh a word's frames. Raising the first or the third drops more noise and weak words.
SPEECH_GAIN_NATS = 3.0
"""A frame of a real word beats the noise models by more than this, and one of a false word by
less."""
CONFIDENCE_NATS = 3.0
"""The gain that a word needs falls by this much as its confidence goes from 0 to 1."""
LINGERING_NATS = 1.0
"""Speech moves on, so each frame that lingers in one state counts this much against a word."""
STATE_FRAMES = 8
"""The frames in one state after the first so many are lingering."""

EVIDENCE_NATS = 225.0
"""Where confidence is the evidence, each unit of it above that of a noise is worth so much. A
network spells barks and cries too, but is seldom sure how. More decides on fewer words."""

Item = TypeVar("Item")


class SpeechEvidence:
    """Tells the log odds, in nats, that a word is speech and not some noise."""

    def __init__(self, model: Model) -> None:
        self.source, hmms = model.rejection.speech_evidence, model.hmms
        self._noise_confidence = model.rejection.noise_confidence
        fillers = hmms.hmm_of[:, hmms.context_class == hmms.context_class[hmms.silence]]
        used = np.bincount(hmms.units[fillers].ravel())
        self.filler_units = np.flatnonzero(used).astype(np.int32)

    def __call__(
        self, confidence: float, word: StateAlignment | None = None, noise: Floats = NO_SCORES
    ) -> float:
        """`noise` holds the scores of `filler_units` in the word's frames."""
        if self.source is None:
            return math.inf
        if self.source == "confidence":
            return EVIDENCE_NATS * (confidence - self._noise_confidence)
        if word is None:
            return 0.0
        needed = noise.max(axis=1) + SPEECH_GAIN_NATS - CONFIDENCE_NATS * (confidence - 0.5)
        moving = np.arange(len(word.states)) - word.states.searchsorted(word.states) < STATE_FRAMES
        return float(np.where(moving, word.emissions - needed, -LINGERING_NATS).sum())


class SpeechTest(Generic[Item]):
    """A sequential probability ratio test of whether a segment of sound is speech.

    The search turns any sound into words. Each brings its evidence, and is held until the sum is
    decisive. Within real speech the sum is high already, so words pass at once.
    """

    def __init__(self, after_speech: bool = False) -> None:
        self._evidence = AFTER_SPEECH_NATS if after_speech else 0.0
        self.held: list[Item] = []

    @property
    def is_speech(self) -> bool:
        return self._evidence >= DECISIVE_NATS

    @property
    def is_certain(self) -> bool:
        """Whether more evidence for speech would change nothing."""
        return self._evidence >= TRUST_NATS

    def weigh(self, word: Item, evidence: float) -> list[Item]:
        """Add a word, and return the words that are now known to be speech."""
        self._evidence = min(max(self._evidence + evidence, -DECISIVE_NATS), TRUST_NATS)
        self.held.append(word)
        if abs(self._evidence) < DECISIVE_NATS:
            return []
        decided, self.held = self.held, []
        return decided if self.is_speech else []

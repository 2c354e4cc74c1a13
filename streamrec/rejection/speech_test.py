"""Keeps barks, clatter and breaths from becoming words."""

from typing import Generic, TypeVar

DECISIVE_NATS = 45.0
"""Evidence that settles it either way. More drops more noise, and more lone short words."""
TRUST_NATS = 200.0
"""The most that good words can vouch for the doubtful ones after them."""

Item = TypeVar("Item")


class SpeechTest(Generic[Item]):
    """A sequential test of whether a segment of sound is speech.

    The search turns any sound into words. Each brings its evidence, and is held until the sum is
    decisive. Within real speech the sum is high already, so words pass at once.
    """

    def __init__(self, after_speech: bool = False) -> None:
        self._evidence = 0.7 * DECISIVE_NATS if after_speech else 0.0
        self.held: list[Item] = []

    @property
    def is_speech(self) -> bool:
        return self._evidence >= DECISIVE_NATS

    def weigh(self, word: Item, evidence: float) -> list[Item]:
        """The words that are now known to be speech."""
        self._evidence = min(max(self._evidence + evidence, -DECISIVE_NATS), TRUST_NATS)
        self.held.append(word)
        if abs(self._evidence) < DECISIVE_NATS:
            return []
        decided, self.held = self.held, []
        return decided if self.is_speech else []

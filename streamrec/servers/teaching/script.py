"""What `record` asks for next, and what it has recorded so far."""

from collections import Counter, deque
from collections.abc import Sequence

from streamrec.audio.arrays import Samples
from streamrec.language.dictionary import dictionary_key
from streamrec.manifest import Row
from streamrec.servers.teaching.collection import Takes, clean_text


class PromptList:
    """Cycles through the texts, since takes that are said in a row sound too much alike.

    The takes that the folder already has of this speaker count, so a session can be resumed.
    """

    def __init__(self, takes: Takes, texts: Sequence[str], wanted: int, speaker: str = "") -> None:
        self._takes, self._speaker = takes, speaker
        have = Counter(dictionary_key(row.text) for row in takes.rows() if row.speaker == speaker)
        distinct = {dictionary_key(text): clean_text(text) for text in texts}
        self.waiting = deque(
            text for turn in range(wanted) for key, text in distinct.items() if have[key] <= turn
        )
        self.saved: list[Row] = []

    def save(self, samples: Samples) -> Row:
        self.saved.append(self._takes.add(self.waiting[0], samples, self._speaker))
        self.waiting.popleft()
        return self.saved[-1]

    def redo(self) -> Row | None:
        """Delete the last take of this session, and ask for it again."""
        if not self.saved:
            return None
        row = self.saved.pop()
        self._takes.remove([row.path])
        self.waiting.appendleft(row.text)
        return row

    def skip(self) -> None:
        if self.waiting:
            self.waiting.popleft()

"""A transcript in the shapes of OpenAI's answers."""

import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from streamrec.events import Utterance, Word
from streamrec.files.formats.transcripts import open_writer
from streamrec.files.marks import ends_sentence, with_late_marks
from streamrec.files.spacing import join_words, space_between
from streamrec.servers.api.language_names import LANGUAGE_NAMES
from streamrec.tools.transcription import Transcript

Json = dict[str, Any]
Tokenizer = Callable[[str], list[int]]

MAX_SEGMENT_SECONDS = 30.0
"""The longest segment. It is Whisper's window, so clients do not expect a longer one."""
_LEAST_CONFIDENCE = 0.001
"""Confidences are rounded to this step, and one of 0 would have no logarithm."""
_MARKS_AT_ENDS = re.compile(r"""^[\s"“„«(¿¡「]+|[\s.,;:!?…"”»)。，、！？؟،।」]+$""")


def plain_json(transcript: Transcript, logprobs: bool) -> Json:
    answer: Json = {"text": transcript.written}
    answer["languages"] = [{"code": code} for code in _languages(transcript)]
    return answer | ({"logprobs": word_logprobs(transcript.words)} if logprobs else {})


def usage(transcript: Transcript) -> Json:
    return {"usage": {"type": "duration", "seconds": math.ceil(transcript.duration)}}


def verbose_json(
    transcript: Transcript, language: str, granularities: Collection[str], tokenize: Tokenizer
) -> Json:
    """Return the `verbose_json` answer. `language` is reported if no speech was heard."""
    language = next(iter(_languages(transcript)), language)
    answer: Json = {
        "task": "transcribe",
        "language": LANGUAGE_NAMES.get(language, language),
        "duration": transcript.duration,
        "text": transcript.written,
        "segments": list(_segments(transcript, tokenize)),
    }
    if "word" in granularities:
        answer["words"] = [
            {"word": _MARKS_AT_ENDS.sub("", word.written), "start": word.start, "end": word.end}
            for word in transcript.words
        ]
    return answer


def subtitles(transcript: Transcript, format: str, prose: bool) -> str:
    writer = open_writer(format, out := io.StringIO(), "upload", prose=prose)
    for event in transcript.events:
        writer.write(event)
    writer.finish(transcript.duration)
    return out.getvalue()


def word_logprobs(words: Sequence[Word]) -> list[Json]:
    """Return log-probabilities, with each word as one token."""
    return [
        {"token": word.written, "bytes": list(word.written.encode()), "logprob": _logprob(word)}
        for word in words
    ]


def _languages(transcript: Transcript) -> list[str]:
    """Return the languages' codes, starting with the one that is spoken for longest."""
    seconds = Counter[str]()
    for utterance in transcript.utterances:
        seconds[utterance.language] += math.ceil(utterance.end - utterance.start)
    return [code for code, _ in seconds.most_common()]


def _segments(transcript: Transcript, tokenize: Tokenizer) -> Iterator[Json]:
    """Yield the segments. Each text starts with its space, as Whisper's do, for concatenation."""
    before = "."
    for number, (words, written) in enumerate(_sentences(transcript)):
        text = space_between(before, written) + written
        tokens, raw, before = tokenize(text), written.encode(), written
        yield {
            "id": number,
            "seek": 0,
            "start": words[0].start,
            "end": words[-1].end,
            "text": text,
            "tokens": tokens,
            "temperature": 0.0,
            "avg_logprob": round(sum(map(_logprob, words)) / len(tokens or words), 4),
            "compression_ratio": round(len(raw) / len(zlib.compress(raw)), 4),
            "no_speech_prob": 0.0,
        }


def _sentences(transcript: Transcript) -> Iterator[tuple[list[Word], str]]:
    """Yield the words and the text of each sentence, cutting any that is too long."""
    words: list[Word] = []
    for event in transcript.events:
        if isinstance(event, Word):
            words.append(event)
        elif isinstance(event, Utterance):
            marked, first = with_late_marks([word.written for word in words], event), 0
            for end, text in enumerate(marked, 1):
                is_last = end == len(words)
                is_full = not is_last and words[end].end - words[first].start > MAX_SEGMENT_SECONDS
                if is_last or is_full or ends_sentence(text):
                    yield words[first:end], join_words(marked[first:end]).strip()
                    first = end
            words = []


def _logprob(word: Word) -> float:
    return round(math.log(max(word.confidence, _LEAST_CONFIDENCE)), 4)

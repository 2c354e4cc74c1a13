"""Phone models from one recording and its text, with no acoustic model to start from.

The alignment by pauses gives rough examples, on which a first model is trained from a flat start.
Each model then aligns the recording well enough to cut cleaner examples for the next.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.config import Config
from streamrec.features.analysis import Analyser
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import FeatureSettings
from streamrec.language.dictionary import Pronunciation
from streamrec.models.gmm_scorer import GmmScorer
from streamrec.models.model import Model
from streamrec.models.trained.folder import SILENCE, Acoustics
from streamrec.models.trained.model import PhoneModel
from streamrec.tools.alignment.aligner import TextAligner, align
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.pauses import FRAME_SECONDS, Chunk, align_by_pauses, word_lengths
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.result import Alignment, TimedWord
from streamrec.tools.alignment.script import Mismatch, Script
from streamrec.tools.alignment.units import Units
from streamrec.training.corpus import NARROW_BAND_HZ, is_narrow_band
from streamrec.training.embedded import Example, accumulate
from streamrec.training.options import PhoneOptions
from streamrec.training.phone_passes import fit_phones, in_memory
from streamrec.training.phones import save_phones
from streamrec.training.progress import Progress, Report
from streamrec.training.schedule import Runner
from streamrec.training.sentences import Sentence

DRAFT_SECONDS = 20 * 60
"""The first models are trained on only this much of a long recording."""
TRAINING_SECONDS = 2 * 3600
"""The last model is trained on at most this much, since its features take 56 MB an hour."""
MIN_SPEECH_SECONDS = 60
"""A recording with less speech is refused, since its phones would be learnt too poorly."""
EXAMPLE_SECONDS = 8.0
"""An example ends at the first pause after this length."""
MAX_EXAMPLE_SECONDS = 30.0
"""An example with no pause ends here. Longer ones keep more context, but train more slowly."""
MAX_MARGIN_SECONDS = 0.4
"""The most pause that is kept around an example. More teaches silence better, but adds breaths."""

MIN_LEAD_NATS = 0.7
"""The text counts as wrong if it fits better than the reversed text by less than this per frame. A
right text leads by 3 nats or more."""
MIN_SHARE_FOUND = 0.4
"""The text is also wrong if less of it than this is found. A right one is found nearly whole."""
JUDGED_EXAMPLES = 20
"""About how many examples the lead is measured on."""


_DRAFTS = (
    PhoneOptions(mixtures=1, triphones=False, iterations=4),
    PhoneOptions(mixtures=1, triphones=False, iterations=3),
    PhoneOptions(mixtures=2, triphones=False, iterations=2),
)
_LAST = PhoneOptions(mixtures=8, iterations=2)
_NOTATION = re.compile(r"[\s#;/(|)?>→]")
"""The characters that a dictionary would not read as part of a word."""

Span = tuple[float, float, range]
"""A start and an end in seconds, and the positions of the words that are said between them."""


class Bootstrap:
    """Phone models for one recording. They are trained when this is made."""

    def __init__(
        self, recording: Recording, script: Script, units: Units, progress: Report
    ) -> None:
        self._recording, self._units, self._progress = recording, units, progress
        chunks = align_by_pauses(recording, script, progress)
        if sum(np.diff(chunk.speech).sum() for chunk in chunks) < MIN_SPEECH_SECONDS:
            raise Mismatch(
                f"{recording.name}: less than {MIN_SPEECH_SECONDS} s of it fit {script.name}, "
                "which is too little to learn from; ten minutes are good"
            )
        self._lexicon = lexicon = ScriptLexicon(script, units.pronounce, units.language)
        self._phones = {phone for key in lexicon.keys for way in lexicon.said(key) for phone in way}
        self._settings, self._features = _analyse(recording, progress)
        examples = self._examples(list(_rough_spans(chunks, script)), DRAFT_SECONDS)
        acoustics = None
        for number, options in enumerate(_DRAFTS, 1):
            acoustics = self._train(number, examples, options, acoustics)
            if number == 1 and _lead_over_reversed_text(acoustics, examples) < MIN_LEAD_NATS:
                raise self._mismatch()
            seconds = chunks[0].speech[0, 0] + DRAFT_SECONDS
            seconds = TRAINING_SECONDS if number == len(_DRAFTS) else seconds
            alignment = self._draft_alignment(number, acoustics, seconds)
            expected = sum(c.end - c.first for c in chunks if c.speech[-1, 1] <= seconds)
            if alignment.words_found < MIN_SHARE_FOUND * expected:
                raise self._mismatch()
            examples = self._examples(list(_clean_spans(alignment)), seconds)
        self._acoustics = self._train(len(_DRAFTS) + 1, examples, _LAST, acoustics)

    def align(self, tolerance: float = 1.0) -> Alignment:
        model = _Draft(self._settings, self._acoustics, self._units)
        return align(self._recording, self._lexicon, model, tolerance, self._progress)

    def save(self, folder: Path) -> None:
        """Save a model that listens for the words of the text, unless given another language."""
        lexicon = self._lexicon
        plain = (key for key in lexicon.keys if key == key.lower() and not _NOTATION.search(key))
        words = {key: ways for key in plain if (ways := lexicon.said(key))}
        counts = Counter(key for key in map(lexicon.key, range(len(lexicon.ids))) if key in words)
        others = self._units.further_words().items()
        further = {word: ways for word, ways in others if any(map(self._phones.issuperset, ways))}
        dictionary = further | words
        save_phones(self._acoustics, self._settings, dictionary, counts, folder, self._units.spelt)

    def _examples(self, spans: list[Span], seconds: float) -> list[Example]:
        """Make examples of the spans that lie within the first `seconds` of the reading."""
        examples = []
        for start, end, positions in spans:
            words = tuple(tuple(self._lexicon.said(self._lexicon.key(n))) for n in positions)
            if end <= min(spans[0][0] + seconds, TRAINING_SECONDS) and all(words):
                frames = self._features[round(start / FRAME_SECONDS) : round(end / FRAME_SECONDS)]
                examples.append(Example(frames, Sentence(words)))
        if not examples:
            raise self._mismatch()
        return examples

    def _train(
        self, number: int, examples: list[Example], options: PhoneOptions, start: Acoustics | None
    ) -> Acoustics:
        runner = Runner(progress=lambda now: self._report("training", number, now.done, now.total))
        return fit_phones(in_memory(examples), self._phones, options, start=start, runner=runner)

    def _draft_alignment(self, number: int, acoustics: Acoustics, limit: float) -> Alignment:
        aligner = TextAligner(_Draft(self._settings, acoustics, self._units), self._lexicon)
        total = min(limit, self._recording.seconds or limit)
        for seconds in aligner.follow(_first(limit, self._recording.blocks())):
            self._report("aligning", number, seconds, total)
        return aligner.alignment

    def _report(self, work: str, number: int, done: float, total: float) -> None:
        self._progress(Progress(f"{work}, round {number} of {len(_DRAFTS) + 1}", done, total))

    def _mismatch(self) -> Mismatch:
        return Mismatch(
            f"{self._lexicon.script.name} is not the text of {self._recording.name}, or too little "
            "of it is: no sounds could be learnt for its words"
        )


class _Draft(Model):
    """A model that is not saved yet."""

    own_search = PhoneModel.own_search

    def __init__(self, settings: FeatureSettings, acoustics: Acoustics, units: Units) -> None:
        super().__init__(Config())
        self._units = units
        self._settings, self._emissions = settings, acoustics.emissions
        self.hmms, self.fillers = acoustics.hmms, {(SILENCE,): 2.0}

    def new_scorer(self) -> GmmScorer:
        return GmmScorer(FrontEnd(self._settings), self._emissions.scores)

    def pronounce(self, word: str) -> list[Pronunciation]:
        return self._units.pronounce(word)

    def lexicon_key(self) -> list[Path | str]:
        return []


def _lead_over_reversed_text(acoustics: Acoustics, examples: list[Example]) -> float:
    """Return the nats per frame by which examples fit their words better than in reverse.

    Phones that were trained on the wrong text come out much alike, and then fit any text.
    """
    sample = examples[:: len(examples) // JUDGED_EXAMPLES + 1]
    backwards = [Example(each.features, Sentence(each.sentence.words[::-1])) for each in sample]
    right, wrong = (accumulate(acoustics, e).statistics for e in (sample, backwards))
    return (right.log_likelihood - wrong.log_likelihood) / max(1, right.frames)


def _first(seconds: float, blocks: Iterable[Samples]) -> Iterator[Samples]:
    left = seconds * SAMPLE_RATE
    for block in blocks:
        yield block
        if (left := left - len(block)) <= 0:
            return


def _analyse(recording: Recording, progress: Report) -> tuple[FeatureSettings, Floats]:
    """Return the features' settings, and the features that a live stream would give."""
    narrow = is_narrow_band(np.concatenate(list(_first(60, recording.blocks()))))
    settings = FeatureSettings(highest_hz=NARROW_BAND_HZ if narrow else None)
    analyser, parts, frames = Analyser(settings), [], 0
    for block in _first(TRAINING_SECONDS, recording.blocks()):
        parts.append(analyser.push(block))
        frames += len(parts[-1])
        total = min(TRAINING_SECONDS, recording.seconds or 0)
        progress(Progress("listening", frames * FRAME_SECONDS, total))
    static = np.concatenate(parts)
    mean = static[static[:, 0] > np.quantile(static[:, 0], 0.3)].mean(axis=0, dtype=np.float64)
    settings = msgspec.structs.replace(settings, mean=tuple(mean.tolist()))
    context = FrontEnd(settings).context
    features, done = np.zeros((frames, settings.width), "f4"), 0
    for part in parts:
        ready = context.push(np.ascontiguousarray(part))
        features[done : (done := done + len(ready))] = ready
    features[done:] = context.flush()
    return settings, features


def _rough_spans(chunks: list[Chunk], script: Script) -> Iterator[Span]:
    """Yield the chunks. One too long to train on is cut at its pauses, assuming an even pace."""
    lengths = word_lengths(script)
    for chunk in chunks:
        heard = np.diff(chunk.speech).cumsum()
        letters = np.r_[0, lengths[chunk.first : chunk.end].cumsum()]
        is_long = np.ptp(chunk.speech) > MAX_EXAMPLE_SECONDS
        start, first = chunk.speech[0, 0], chunk.first
        for index, (_, end) in enumerate(chunk.speech):
            if index + 1 == len(heard) or (is_long and end - start > MAX_EXAMPLE_SECONDS):
                said = abs(letters / letters[-1] - heard[index] / heard[-1]).argmin()
                words = range(first, first := chunk.first + int(said))
                if words and end - start <= 2 * MAX_EXAMPLE_SECONDS:
                    yield max(0, start - 0.2), end + 0.2, words
                start = chunk.speech[min(index + 1, len(heard) - 1), 0]


def _clean_spans(words: Iterable[TimedWord]) -> Iterator[Span]:
    """Yield the runs of words that were read without a slip, with some silence around them."""
    run: list[TimedWord] = []
    lead = 0.0
    for word in words:
        pause = word.start - run[-1].end if run else 0
        seconds = word.start - run[0].start if run else 0
        in_order = not run or (word.position == run[-1].position + 1 and pause < 2)
        if run and not (in_order and seconds < (EXAMPLE_SECONDS if pause else MAX_EXAMPLE_SECONDS)):
            margin = min(pause / 2, MAX_MARGIN_SECONDS) if in_order else 0
            yield _span(run, lead, margin)
            run, lead = [], margin
        run.append(word)
    if run:
        yield _span(run, lead, 0)


def _span(run: list[TimedWord], lead: float, margin: float) -> Span:
    return run[0].start - lead, run[-1].end + margin, range(run[0].position, run[-1].position + 1)

"""`train phones`: from recordings with their texts to a model folder."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from streamrec.errors import ConfigError, ModelError
from streamrec.features.settings import FeatureSettings
from streamrec.language.dictionary import Dictionary, dictionary_key, format_entry, read_dictionary
from streamrec.manifest import Row
from streamrec.models.trained import folder
from streamrec.models.trained.folder import Acoustics, TrainedModel
from streamrec.training import corpus, labels
from streamrec.training.corpus import CorpusEntry, UsableTake
from streamrec.training.options import PhoneOptions
from streamrec.training.phone_passes import fit_phones
from streamrec.training.progress import Report, quietly
from streamrec.training.schedule import Runner
from streamrec.training.sentences import Sentence
from streamrec.training.workers import IN_PROCESS, Workers

log = logging.getLogger(__name__)


def train_phones(
    rows: Sequence[Row],
    dictionary: Path | None,
    out: Path,
    options: PhoneOptions | None = None,
    progress: Report = quietly,
    workers: Workers = IN_PROCESS,
) -> TrainedModel:
    """Train phone models, and save them as the folder `out`.

    Unusable rows are logged as warnings and skipped. With no `dictionary`, the words are pronounced
    as the rows' time labels have them.
    """
    options = options or PhoneOptions()
    folder.check_destination(out)
    entries = read_dictionary(dictionary) if dictionary else labels.labelled_dictionary(rows)
    if not (dictionary or entries):
        raise ConfigError("give --dictionary FILE, since no row has labels of words and phones")
    features = corpus.with_band(options.features, rows)
    recordings = [(row, found) for row in rows if (found := _recording(row, entries))]
    surveyed = corpus.survey(recordings, features, Runner(workers, progress))
    usable = [(row, take) for row, take in surveyed if _long_enough(row, take, options)]
    spoken = [take for _, take in usable if take.recording.sentence.words]
    if not spoken:
        raise ModelError("no row has a usable recording with a text; see the warnings above")
    weights = [take.speech_frames for take in spoken]
    mean = np.average([take.speech_mean for take in spoken], 0, weights)
    features = msgspec.structs.replace(features, mean=tuple(mean.tolist()))

    counts = Counter(word for row, _ in usable for word in _words(row.text, entries))
    phones = {phone for word in counts for spelling in entries[word] for phone in spelling}
    timed = labels.timed_shards(usable, entries, phones, features)
    takes = [take for _, take in usable]
    identity = [(take.digest, take.recording.sentence) for take in takes]
    key = corpus.digest_of(options, features, identity, [shard.segments for shard in timed])
    checkpoint = corpus.cache_path(f"{key}.checkpoint")
    shards, runner = corpus.into_shards(takes, features), Runner(workers, progress, checkpoint)
    acoustics = fit_phones(shards, phones, options, timed=timed, runner=runner)
    model = save_phones(acoustics, features, entries, counts, out)
    checkpoint.unlink(missing_ok=True)
    log.info("%s: %d phones from %d of %d rows", out, len(phones), len(takes), len(rows))
    return model


def save_phones(
    acoustics: Acoustics,
    features: FeatureSettings,
    dictionary: Dictionary,
    counts: Mapping[str, int],
    out: Path,
    spelt: bool = False,
) -> TrainedModel:
    """Write the model's folder. `counts` are the words that it listens for by default."""
    trained = set(acoustics.hmms.symbols)
    sayable = {word: list(filter(trained.issuperset, ways)) for word, ways in dictionary.items()}
    if lost := [word for word, ways in sayable.items() if not ways]:
        unheard = sorted({p for word in lost for way in dictionary[word] for p in way} - trained)
        message = 'never heard %s, so %d words such as "%s" are left out of the dictionary'
        log.warning(message, " ".join(unheard), len(lost), lost[0])
    model = TrainedModel("phones", features, acoustics, dict(sorted(counts.items())), spelt)
    folder.save_trained(model, out, "".join(format_entry(*entry) for entry in sayable.items()))
    return model


def _words(text: str, entries: Dictionary) -> list[str]:
    """Split a text into words. Punctuation around one stays only if the dictionary has it too."""

    def bare(word: str) -> str:
        return word.strip("".join(c for c in word if unicodedata.category(c).startswith("P")))

    words = (word if word in entries else bare(word) for word in dictionary_key(text).split())
    return [word for word in words if word]


def _recording(row: Row, entries: Dictionary) -> CorpusEntry | None:
    words = _words(row.text, entries)
    if unknown := [f'"{word}"' for word in dict.fromkeys(words) if word not in entries]:
        corpus.skip(row, f"the dictionary has no pronunciation of {', '.join(unknown[:5])}")
        return None
    sentence = Sentence(tuple(tuple(entries[word]) for word in words))
    return CorpusEntry(row.path.absolute(), sentence, speech=bool(words), trim=False)


def _long_enough(row: Row, take: UsableTake, options: PhoneOptions) -> bool:
    each = options.states if options.topology == "left-right" else (options.states + 1) // 2
    if too_short := take.frames < each * take.recording.sentence.fewest_symbols:
        corpus.skip(row, f"{row.path}: too short for its text")
    return not too_short

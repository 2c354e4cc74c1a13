"""Finds and checks the files of a wav2vec2 model, as `transformers` saves it."""

import operator
from pathlib import Path

import msgspec

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.errors import ModelError
from streamrec.files.binary import require
from streamrec.models.onnx.hub import CONFIG, WEIGHTS, Repository
from streamrec.models.onnx.weights import NEEDS_SAFETENSORS, read_json, read_optional
from streamrec.models.wav2vec2.architecture import Architecture

VOCABULARY = "vocab.json"
PREPROCESSOR = "preprocessor_config.json"
TOKENIZER = "tokenizer_config.json"
PROCESSOR = "processor_config.json"
OPTIONAL_FILES = (PREPROCESSOR, PROCESSOR, TOKENIZER)

MIN_FRAME_SAMPLES = SAMPLE_RATE // 200
WANTED = "Use a wav2vec2 CTC model whose vocabulary is letters, such as `--model wav2vec2`"


def source_files(folder: Path) -> list[Path]:
    """The files in the folder that its conversion depends on."""
    read_architecture(folder, str(folder))
    if not (folder / WEIGHTS).exists():
        raise ModelError(f"{folder}: {NEEDS_SAFETENSORS}")
    names = (CONFIG, VOCABULARY, WEIGHTS, *OPTIONAL_FILES)
    return [folder / name for name in names if (folder / name).exists()]


def download(name: str) -> Path:
    """Fetch a model. The weights come last, once the small files show that it is supported."""
    repository = Repository(name)
    folder = repository.folder
    read_architecture(folder, name)
    repository.fetch(VOCABULARY)
    for file in OPTIONAL_FILES:
        repository.fetch(file, optional=True)
    read_letters(folder, name, read_architecture(folder, name))
    if repository.fetch_weights() is None:
        raise ModelError(f"{name}: {NEEDS_SAFETENSORS}")
    return folder


def read_architecture(folder: Path, name: str) -> Architecture:
    """This needs only JSON files, so a model of another kind is refused before its download."""
    config = read_json(folder / CONFIG, WANTED)
    kinds = config.get("architectures") or ["Wav2Vec2ForCTC"]
    if config.get("model_type") != "wav2vec2" or kinds != ["Wav2Vec2ForCTC"]:
        kind = config.get("architectures") or config.get("model_type") or "unknown"
        raise ModelError(f"{name}: a model of another kind ({kind}). {WANTED}")
    if config.get("add_adapter") or config.get("adapter_attn_dim"):
        raise ModelError(f"{name}: models with adapters are not supported. {WANTED}")
    sound = read_optional(folder / PREPROCESSOR) or read_optional(folder / PROCESSOR)
    if isinstance(sound.get("feature_extractor"), dict):
        sound = sound["feature_extractor"]
    if (rate := sound.get("sampling_rate", SAMPLE_RATE)) != SAMPLE_RATE:
        raise ModelError(f"{name}: made for sound at {rate} Hz; use a model for {SAMPLE_RATE} Hz")
    config["do_normalize"] = sound.get("do_normalize", True)
    try:
        return _checked(msgspec.convert(config, Architecture))
    except (ValueError, msgspec.ValidationError) as error:
        raise ModelError(f"{name}: {CONFIG} is not supported ({error}). {WANTED}") from None


def _checked(shape: Architecture) -> Architecture:
    """Check the settings that are in no tensor's shape, and so cannot be checked by the weights."""
    require(0 < shape.layer_norm_eps < 1, "layer_norm_eps is not between 0 and 1")
    require(
        all(map(operator.le, shape.conv_stride, shape.conv_kernel)), "a stride exceeds its kernel"
    )
    require(shape.frame_samples >= MIN_FRAME_SAMPLES, "its frames are less than 5 ms apart")
    require(
        shape.hidden_size % shape.num_conv_pos_embedding_groups == 0,
        "hidden_size is no multiple of num_conv_pos_embedding_groups",
    )
    return shape


def read_letters(folder: Path, name: str, shape: Architecture) -> dict[str, int]:
    """The output column of each letter, in lower case; "" is the blank and " " the delimiter."""
    vocabulary, tokenizer = (
        read_json(folder / VOCABULARY, WANTED),
        read_optional(folder / TOKENIZER),
    )
    columns = {t: c for t, c in vocabulary.items() if type(c) is int and 0 <= c < shape.vocab_size}
    delimiter = _token(tokenizer.get("word_delimiter_token")) or "|"
    blank = columns.get(_token(tokenizer.get("pad_token")), shape.pad_token_id)
    tokens = {t: c for t, c in columns.items() if c != blank and not _is_special(t)}
    space = tokens.pop(delimiter, tokens.pop(" ", None))
    # Where both cases of a letter exist, the lower one comes last and wins.
    letters = {t.lower(): tokens[t] for t in sorted(tokens, key=str.islower) if len(t.lower()) == 1}
    letters = {letter: column for letter, column in letters.items() if not letter.isspace()}
    pieces = sum(len(token) > 1 for token in tokens)
    if space is None or pieces >= len(letters) / 4 or not 0 <= blank < shape.vocab_size:
        raise ModelError(f"{name}: {VOCABULARY} is not letters and a word delimiter. {WANTED}")
    return {"": blank, " ": space, **letters}


def _is_special(token: str) -> bool:
    return len(token) > 2 and token[0] + token[-1] in ("<>", "[]")


def _token(entry: object) -> str:
    """Tokenizers save a token as its text, or as an object that holds the text."""
    text = entry.get("content") if isinstance(entry, dict) else entry
    return text if isinstance(text, str) else ""

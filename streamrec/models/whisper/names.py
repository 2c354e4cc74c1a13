"""Where the Whisper model of each name comes from."""

from pathlib import Path

from streamrec.config.checking import did_you_mean
from streamrec.errors import ConfigError

_SIZES = ("tiny", "base", "small", "medium")
REPOSITORIES = {
    "whisper": "openai/whisper-base",
    **{
        f"whisper-{size}{end}": f"openai/whisper-{size}{end}"
        for size in _SIZES
        for end in ("", ".en")
    },
    **{f"whisper-large-{v}": f"openai/whisper-large-{v}" for v in ("v2", "v3", "v3-turbo")},
    "whisper-large": "openai/whisper-large-v3",
    "whisper-turbo": "openai/whisper-large-v3-turbo",
}


def source_of(model: str) -> str | Path:
    """The model's folder, or its name on Hugging Face."""
    if Path(model).is_dir():
        return Path(model)
    if "/" in model:
        return model
    if model.lower() not in REPOSITORIES:
        hint = did_you_mean(model, REPOSITORIES) or f"; there are {', '.join(REPOSITORIES)}"
        raise ConfigError(f"{model}: no such model{hint}")
    return REPOSITORIES[model.lower()]

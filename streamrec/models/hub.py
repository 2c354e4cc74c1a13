"""Fetches a model's files from Hugging Face, into that client's own cache."""

import logging
import sys
from contextlib import redirect_stderr
from http import HTTPStatus
from pathlib import Path

from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

from streamrec.errors import ModelError
from streamrec.models.wav2vec2 import checkpoint

log = logging.getLogger(__name__)


def download(repository: str) -> Path:
    """The folder that holds the files. The weights come last, once the model is known to fit."""
    config = _fetch(repository, checkpoint.CONFIG)
    if config is None:
        raise ModelError(f"{repository}: no {checkpoint.CONFIG} was found there. Check the name")
    # All files come from one commit, whatever is pushed meanwhile.
    folder, commit = config.parent, config.parent.name
    checkpoint.read_architecture(folder, repository)
    for name in (checkpoint.VOCABULARY, *checkpoint.OPTIONAL_FILES):
        _fetch(repository, name, commit)
    checkpoint.read_letters(folder, repository, checkpoint.read_architecture(folder, repository))
    if not (folder / checkpoint.WEIGHTS).exists():
        log.info("downloading %s from Hugging Face; this happens once", repository)
    if _fetch(repository, checkpoint.WEIGHTS, commit) is None:
        raise ModelError(f"{repository}: {checkpoint.NEEDS_SAFETENSORS}")
    return folder


def _fetch(repository: str, name: str, commit: str | None = None) -> Path | None:
    """None if the model has no such file."""
    try:
        # The live transcript wraps standard error, and would print each step of the bar as a line.
        with redirect_stderr(sys.__stderr__):
            return Path(hf_hub_download(repository, name, revision=commit))
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        raise ModelError(
            f"{repository}: neither a folder here nor a public model on Hugging Face. Check the "
            "name; a private or gated model needs `hf auth login`"
        ) from None
    except errors.LocalEntryNotFoundError as error:
        response = getattr(error.__cause__, "response", None)
        if getattr(response, "status_code", None) == HTTPStatus.NOT_FOUND:
            return None  # from a mirror, which lacks the header that says what is missing
        if name in checkpoint.OPTIONAL_FILES and _has_weights(repository, commit):
            return None  # offline, with a copy that another program downloaded
        reason = "Hugging Face cannot be reached"
    except errors.EntryNotFoundError:
        return None
    except Exception as error:  # its HTTP library, and so its errors, differ between versions
        reason = " ".join(str(error).split()) or type(error).__name__
    raise ModelError(
        f"{repository}: cannot download {name} ({reason}). Check the network and the free disk "
        "space, and run this again; or copy the model's files into a folder and use `--model DIR`"
    )


def _has_weights(repository: str, commit: str | None) -> bool:
    return isinstance(try_to_load_from_cache(repository, checkpoint.WEIGHTS, revision=commit), str)

"""Fetches a model's files from Hugging Face, into that client's own cache."""

import logging
import os
import sys
from contextlib import redirect_stderr
from http import HTTPStatus
from pathlib import Path

from streamrec.errors import ModelError

CONFIG = "config.json"
WEIGHTS = "model.safetensors"

log = logging.getLogger(__name__)


class Repository:
    """One commit of a model, whatever is pushed meanwhile. Its files arrive in `folder`.

    The client gives a file its name only once it is whole, so a broken download does no harm.
    """

    def __init__(self, name: str) -> None:
        os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"  # The client reads this on import.
        self.name, self._commit = name, ""
        if (config := self.fetch(CONFIG)) is None:
            raise ModelError(f"{name}: no {CONFIG} was found there. Check the name")
        self.folder, self._commit = config.parent, config.parent.name

    def fetch_weights(self, file: str = WEIGHTS) -> Path | None:
        if not (self.folder / file).exists():
            log.info("downloading %s from Hugging Face; this happens once", self.name)
        return self.fetch(file)

    def fetch(self, file: str, optional: bool = False) -> Path | None:
        """Download one file. Return None if the model has no such file."""
        from huggingface_hub import errors, hf_hub_download

        try:
            # The live transcript wraps standard error, and would print each step of the bar.
            with redirect_stderr(sys.__stderr__):
                return Path(hf_hub_download(self.name, file, revision=self._commit or None))
        except (errors.RepositoryNotFoundError, errors.HFValidationError):
            raise ModelError(
                f"{self.name}: neither a folder here nor a public model on Hugging Face. Check the "
                "name; a private or gated model needs `hf auth login`"
            ) from None
        except errors.LocalEntryNotFoundError as error:
            response = getattr(error.__cause__, "response", None)
            if getattr(response, "status_code", None) == HTTPStatus.NOT_FOUND:
                # A mirror answers like this, since it lacks the header that says what is missing.
                return None
            if optional and (self.folder / WEIGHTS).exists():
                return None  # We are offline, and use a copy that another program downloaded.
            reason = "Hugging Face cannot be reached"
        except errors.EntryNotFoundError:
            return None
        # The client's HTTP library, and so its errors, differ between versions.
        except Exception as error:
            reason = " ".join(str(error).split()) or type(error).__name__
        raise ModelError(
            f"{self.name}: cannot download {file} ({reason}). Check the network and the free disk "
            "space, and run this again; or copy the model's files into a folder and use "
            "`--model DIR`"
        )

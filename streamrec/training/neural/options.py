"""What can be chosen of a neural head's training."""

from dataclasses import dataclass
from pathlib import Path

from streamrec.models.neural.head import SHIPPED_FOLDER
from streamrec.models.neural.store import DEFAULT_ENCODER
from streamrec.training.neural.labelling import Labellers


@dataclass(frozen=True, kw_only=True)
class NeuralOptions:
    dictionary: Path | None = None
    """Without one, the head learns letters."""
    language: str = "en"
    rooms: tuple[Path, ...] = ()
    noises: tuple[Path, ...] = ()
    unlabelled: tuple[Path, ...] = ()
    """Recordings with no text, which get one from the `labellers`."""
    labellers: Labellers | None = None
    copies: int | None = None
    """How often the speech is distorted and encoded. By default it follows the corpus's length."""
    epochs: int = 6
    encoder: str = DEFAULT_ENCODER
    start: Path | None = SHIPPED_FOLDER
    """The head whose weights the training starts from, if it reads the same encoder."""
    cache: Path | None = None
    """A folder that keeps the encoder's outputs for later trainings."""
    threads: int = 1

"""The options of a training. Where a number is None, it is chosen from the data."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from streamrec.features.settings import FeatureSettings

MAX_STATES = 40
MAX_MIXTURES = 64
MAX_CODEBOOK = 1024

Covariance = Literal["diagonal", "full"]
Topology = Literal["left-right", "skip", "free"]


class WordOptions(Struct, frozen=True, forbid_unknown_fields=True):
    features: FeatureSettings = FeatureSettings()
    states: Annotated[int, Meta(ge=1, le=MAX_STATES)] | None = None
    """The states of each word. By default their number follows the word's length."""
    mixtures: Annotated[int, Meta(ge=1, le=MAX_MIXTURES)] | None = None
    """The Gaussians in each state. By default their number follows the number of takes."""
    codebook: Annotated[int, Meta(ge=2, le=MAX_CODEBOOK)] | None = None
    """The size of an LBG codebook, for discrete models in place of mixtures."""
    covariance: Covariance = "diagonal"
    topology: Topology = "skip"
    start: Literal["kmeans", "bees"] = "kmeans"
    augment: bool = True
    """Whether to learn also from copies of each take with other speeds, noises and filters."""
    cross_validate: bool = False
    """Whether any states and mixtures not given are chosen by recognising held-out takes."""


class PhoneOptions(Struct, frozen=True, forbid_unknown_fields=True):
    features: FeatureSettings = FeatureSettings()
    states: Annotated[int, Meta(ge=1, le=8)] = 3
    mixtures: Annotated[int, Meta(ge=1, le=MAX_MIXTURES)] = 8
    """The most Gaussians in a state. A state with little data gets fewer."""
    covariance: Covariance = "diagonal"
    topology: Literal["left-right", "skip"] = "left-right"
    triphones: bool = True
    iterations: Annotated[int, Meta(ge=1, le=50)] = 4
    """The passes over the corpus in each stage."""

"""Settings of the neural scorer."""

from streamrec.config.section import Section


class NeuralSettings(Section, frozen=True):
    """The wav2vec2 models."""

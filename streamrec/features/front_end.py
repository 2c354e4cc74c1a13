"""The one chain from samples to the features that a model of Gaussians sees."""

from collections.abc import Sequence
from typing import cast

from streamrec.features.analysis import Analyser, SphinxAnalyser
from streamrec.features.deltas import Differences, RegressionDeltas
from streamrec.features.normalisation import OnlineNormaliser
from streamrec.features.settings import FeatureSettings, MfccSettings
from streamrec.features.stage import Chain, Stage


class FrontEnd(Chain):
    """The stages that `settings` call for, between the caller's stages `before` and `after`.

    The analyser describes each frame by itself. That is the costly half, and its result can be
    cached. `context` is the other half, and holds every stage that depends on other frames.
    """

    def __init__(
        self,
        settings: MfccSettings | FeatureSettings,
        before: Sequence[Stage] = (),
        after: Sequence[Stage] = (),
    ) -> None:
        analyser: Stage
        context: list[Stage]
        if isinstance(settings, MfccSettings):
            analyser, context = SphinxAnalyser(settings), [Differences(settings.cepstra)]
        else:
            width = settings.static_width
            online = OnlineNormaliser(width, settings.levels, settings.look_ahead, settings.mean)
            analyser = Analyser(settings)
            # A compiled class cannot inherit from `Stage`.
            context = [cast(Stage, online), RegressionDeltas(width, settings.deltas)]
        super().__init__(*before, analyser, *context, *after)
        self.context = Chain(*context, *after)
        self.frame_samples = settings.shift_samples

"""wav2vec2 CTC models. Their symbols are letters, so a word's pronunciation is its spelling."""

from pathlib import Path

from streamrec.config import Config
from streamrec.models.ctc.model import LetterCtcModel
from streamrec.models.rejection import RejectionParams, threshold_weights
from streamrec.models.wav2vec2.scorer import Wav2Vec2Scorer, Windows
from streamrec.models.wav2vec2.session import OnnxSession
from streamrec.models.wav2vec2.store import open_session
from streamrec.search.params import SearchParams

DEFAULT_NAME = "wav2vec2"
DEFAULT_REPOSITORY = "facebook/wav2vec2-base-960h"


class Wav2Vec2Model(LetterCtcModel):
    own_search = SearchParams(
        beam=20,
        word_beam=20,
        max_tokens=1000,
        lm_weight=0.6,
        max_delay_frames=35,
        commit_margin=15,
    )
    confidence_scale = 1.5
    score_scale = 3.5
    rejection = RejectionParams(
        threshold_weights(command_nllr=0.8, wake_nllr=0.6, spread=0.1, gap_weight=0.0),
        opening_loss=0.8,
        background_penalty=0.5,
        background_beam=10.0,
        keyword_penalty=3.0,
        keyword_beam=20.0,
        speech_evidence="confidence",
    )
    is_costly = True
    spots_on_dither = True
    start_lag_frames = 3.0
    end_lag_frames = 1.5

    def __init__(self, config: Config, session: OnnxSession) -> None:
        super().__init__(config, session.letters)
        self._session = session
        self.frame_samples = session.shape.frame_samples

    def new_scorer(self) -> Wav2Vec2Scorer:
        windows = Windows.for_delay(self.config.neural.delay, self.frame_samples)
        return Wav2Vec2Scorer(self._session, windows)


def load(config: Config) -> Wav2Vec2Model:
    folder = Path(config.model)
    name = DEFAULT_REPOSITORY if config.model == DEFAULT_NAME else config.model
    return Wav2Vec2Model(
        config, open_session(folder if folder.is_dir() else name, config.neural.threads)
    )

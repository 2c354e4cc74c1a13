import numpy as np
import pytest

from streamrec.config import Config
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.ctc.model import PhoneCtcModel
from streamrec.search.beam import BeamSearch
from streamrec.search.params import SearchParams

PHONES = (
    "AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH T TH UH UW V W "
    "Y Z ZH"
)
WORDS = ["light", "lie", "on", "off", "nine"]


class ScorelessModel(PhoneCtcModel):
    own_search = SearchParams(beam=100)

    def new_scorer(self):
        raise AssertionError("the test brings its own scores")


@pytest.mark.parametrize(
    ("delimiters", "frames"),
    [([" "], ". L AY AY . T _ . AO N _ N AY N _ ."), ([], ". L AY AY . T . AO N . N AY N .")],
)
def test_a_model_of_phones_finds_dictionary_words_with_or_without_a_delimiter(delimiters, frames):
    columns = {token: column for column, token in enumerate(["", *PHONES.split(), *delimiters])}
    model, loop = ScorelessModel(Config(), columns), AutomatonBuilder()
    loop.set_final(0)
    for word in WORDS:
        loop.add_arc(0, word, 0, 0)
    search = BeamSearch(model.graph(loop.build()), model.search)
    labels = [columns[{".": "", "_": " "}.get(token, token)] for token in frames.split()]
    search.step(20 * np.eye(len(columns), dtype=np.float32)[labels])
    assert [search.graph.words[hit.word] for hit in search.finish()] == ["light", "on", "nine"]
    assert search.final_score == pytest.approx(20 * len(labels))
    assert model.pronounce_known(WORDS) == {word: model.pronounce(word) for word in WORDS}

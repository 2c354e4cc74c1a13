import numpy as np
import pytest
from recordings import RATE, hear, only, text
from sayings import in_a_room
from tone_model import TONES_HZ, TUNES

from streamrec import Config, Recognizer, StreamrecError
from streamrec.models import registry as kinds


def played(word):
    time = np.arange(RATE // 4) / RATE
    return np.concatenate([0.2 * np.sin(2 * np.pi * TONES_HZ[tone] * time) for tone in TUNES[word]])


def test_a_new_kind_takes_one_file_and_one_line_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, kinds.Kind("tone_model", ("tones.txt",))])
    (tmp_path / "tones.txt").touch()
    unigrams = "".join(f"-1 {word}\n" for word in ("<s>", "</s>", *TUNES))
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1=4\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    (tmp_path / "sentences.ini").write_text("[Climb]\nup")
    sound = in_a_room(played("down"), played("up"), pause=1.5)

    def heard(**settings):
        return hear(sound, Recognizer(model=tmp_path, **settings))

    assert text(heard(lm=tmp_path / "lm")) == "down up"
    assert [e.name for e in only("intent", heard(grammar=tmp_path / "sentences.ini"))] == ["Climb"]


@pytest.mark.parametrize(
    ("config", "message"),
    [('{"model_type": "bert"}', r"another kind \(bert\)"), ('{"port": 80}', "holds no model")],
)
def test_a_config_json_alone_does_not_make_a_wav2vec2_model(tmp_path, config, message):
    (tmp_path / "config.json").write_text(config)
    with pytest.raises(StreamrecError, match=message):
        kinds.load_model(Config(model=str(tmp_path)))


def test_a_sphinx_folder_may_hold_a_config_json_of_its_own(tmp_path):
    (tmp_path / "mdef").touch()
    (tmp_path / "config.json").write_text("{}")
    claims = [kind.module for kind in kinds.KINDS if kind.claims(str(tmp_path))]
    assert claims == ["streamrec.models.sphinx.model"]

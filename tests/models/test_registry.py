import pytest
from recordings import hear, only, text
from sayings import in_a_room
from tone_model import UNIGRAMS, played

from streamrec import Config, Recognizer, StreamrecError
from streamrec.models import registry as kinds


def test_a_new_kind_takes_one_file_and_one_line_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, kinds.Kind("tone_model", ("tones.txt",))])
    (tmp_path / "tones.txt").touch()
    (tmp_path / "lm").write_text(UNIGRAMS)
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

import math
from pathlib import Path

import pytest

from streamrec.config import Config, ConfigSource, load_config, with_settings
from streamrec.config.loading import default_path, parse_setting
from streamrec.config.toml import default_text
from streamrec.errors import ConfigError

SHIPPED = Path(__file__).parents[2] / "config.toml"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "my.toml").write_bytes(text.encode(encoding))
        return tmp_path / "my.toml"

    return save


def test_the_shipped_file_is_in_step_with_the_definitions():
    assert SHIPPED.read_text() == default_text(), "run `make config`"


def test_the_shipped_file_and_no_file_both_give_the_defaults():
    assert load_config(SHIPPED) == load_config() == Config()


def test_the_users_file_is_found_and_a_flag_wins_over_it():
    default_path().parent.mkdir()
    default_path().write_text("alternatives = 2\n[search]\nbeam = 50\nmax_tokens = 900")
    config = ConfigSource(overrides={"search.beam": 70}).load()
    assert (config.alternatives, config.search.beam, config.search.max_tokens) == (2, 70, 900)


def test_paths_in_a_file_start_at_its_folder_but_names_and_flags_do_not(saved, tmp_path):
    path = saved('grammar = "a.ini"\nlm = "~/b.lm"\nmodel = "wav2vec2"')
    config = load_config(path, dictionary=Path("c.dic"))
    assert (config.grammar, config.lm) == (str(tmp_path / "a.ini"), str(Path.home() / "b.lm"))
    assert (config.model, config.dictionary) == ("wav2vec2", "c.dic")
    (tmp_path / "mine").mkdir()
    assert load_config(saved('model = "mine"')).model == str(tmp_path / "mine")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_reads_like_a_clean_one(saved, encoding):
    config = load_config(saved('wake = "hallå"\r\nmax_delay = inf\r\n', encoding))
    assert (config.wake, config.max_delay) == (("hallå",), math.inf)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\ngramar = 'a'", "my.toml:3: no setting `gramar`; did you mean `grammar`?"),
        ("[search]\n#bean = 1\nbean = 2", ":3: no setting `search.bean`; did you mean `beam`?"),
        ("\n[serch]\nbeam = 2", ":2: no setting `serch`; did you mean `search`?"),
        ("[search]\ngrammar = 'a'", ":2: no setting `search.grammar`; did you mean `grammar`? It"),
        ("\nsensitivity = 7", ":2: `sensitivity` must be a number of at most 1.0, not 7"),
        ("max_delay = nan", "`max_delay` must be a number of at least 0"),
        ("search.beam = 'wide'", ":1: `search.beam` must be a number, not 'wide'"),
        ("preset = 'best'", "must be one of `fast`, `default`, `accurate`, not 'best'"),
        ("wake = [1]", "`wake.0` must be text, not 1"),
        ("\nmodel = wav2vec2", ":2: Invalid value in `model = wav2vec2`; text needs"),
        ("version = 99\nnovelty = 1", "needs a newer streamrec"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_is_told_with_its_line_and_its_remedy(saved, text, message):
    with pytest.raises(ConfigError) as caught:
        load_config(saved(text))
    assert message in str(caught.value)


def test_a_named_file_must_exist(tmp_path):
    with pytest.raises(ConfigError, match="No such file"):
        load_config(tmp_path / "missing.toml")


def test_a_setting_on_the_command_line_needs_no_quotes():
    settings = dict(map(parse_setting, ["model=my dir", "search.beam=80", "wake=['a', 'b']"]))
    config = with_settings(Config(), settings)
    assert (config.model, config.search.beam, config.wake) == ("my dir", 80, ("a", "b"))

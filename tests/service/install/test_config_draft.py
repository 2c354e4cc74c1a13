import pytest

from streamrec import load_config
from streamrec.config import ConfigSource
from streamrec.errors import ConfigError
from streamrec.service.install.config_draft import ConfigDraft

MINE = """\
model = "en-us"  # for now

# What was said
[history]
enabled = true
"""


def test_comments_other_settings_a_link_and_permissions_are_kept(tmp_path):
    (real := tmp_path / "dotfile").write_text(MINE)
    real.chmod(0o600)
    (link := tmp_path / "config.toml").symlink_to(real)
    ConfigDraft(ConfigSource(link, {"model": "whisper", "input": 'My "USB"'})).save()
    assert real.read_text() == 'input = "My \\"USB\\""\n\n' + MINE.replace("en-us", "whisper")
    assert real.stat().st_mode & 0o777 == 0o600
    assert sorted(tmp_path.iterdir()) == [link, real]


@pytest.mark.parametrize("text", ["", MINE, "history.enabled = true", "history = {days = 1}"])
def test_a_dotted_key_finds_its_table_however_that_is_written(tmp_path, text):
    (file := tmp_path / "config.toml").write_text(text)
    changes = {"history.days": 3, "neural.threads": 2, "wake": ["hey"]}
    expected = ConfigSource(file, changes).load()
    ConfigDraft(ConfigSource(file, changes)).save()
    assert load_config(file) == expected


def test_a_relative_folder_is_found_from_a_new_file_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    ConfigDraft(ConfigSource(file := tmp_path / "new/config.toml", {"model": "mine"})).save()
    assert load_config(file).model == str(tmp_path / "mine")


def test_a_file_that_is_wrong_or_cannot_be_written_is_refused_at_once(tmp_path):
    (file := tmp_path / "config.toml").write_text("modle = 1")
    with pytest.raises(ConfigError, match="did you mean `model`"):
        ConfigDraft(ConfigSource(file))
    with pytest.raises(ConfigError, match="name another file"):
        ConfigDraft(ConfigSource(file / "config.toml"))

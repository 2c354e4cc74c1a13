import io

import pytest
from sayings import REAL_SPEECH, in_a_room, saved

from streamrec.audio import read_audio
from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.tools.evaluation.picture import draw, read_excerpt, save


@pytest.mark.slow
def test_words_are_drawn_at_their_times_in_the_file(tmp_path):
    speech = read_audio(REAL_SPEECH / "goforward.raw")
    file = saved(tmp_path / "late.wav", in_a_room(speech, pause=12))
    figure = draw(read_excerpt(str(file), 12, 15), Config(), "$a_$")
    words = {text.get_text(): text.get_position()[0] for text in figure.axes[-1].texts}
    assert list(words) == ["go", "forward", "ten", "meters"]
    assert words["forward"] == pytest.approx(12.9, abs=0.15)
    assert {panel.get_xlim() for panel in figure.axes} == {(12, 15)}
    save(figure, picture := io.BytesIO(), "png")
    assert picture.getvalue().startswith(b"\x89PNG")


def test_a_start_past_the_end_is_refused():
    with pytest.raises(ConfigError, match=r"ends at 2\.79 s"):
        read_excerpt(str(REAL_SPEECH / "goforward.raw"), 30, 40)

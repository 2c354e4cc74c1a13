import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.audio.choice import choose
from streamrec.audio.inputs import is_device
from streamrec.audio.ring import Ring


@given(st.lists(st.integers(0, 10), max_size=30))
def test_the_reader_gets_the_latest_frames_across_any_wrap(counts):
    with os.fdopen(os.memfd_create("ring"), "wb") as memory:
        memory.truncate(4 * 10)
        writer, reader = Ring(memory.fileno(), 4), Ring(memory.fileno(), 4)
    stream = b""
    for count in counts:
        writer.write(len(stream) // 4, block := os.urandom(4 * count))
        stream += block
        kept = min(10, len(stream) // 4)
        assert reader.read(len(stream) // 4 - kept, kept) == stream[len(stream) - 4 * kept :]


@pytest.mark.parametrize(
    ("wanted", "index"), [("mic", 7), ("3", 3), ("yeti", 3), ("Yeti: USB (hw:1,0)", 3)]
)
def test_a_device_is_found_by_number_or_name_even_on_another_card(wanted, index):
    devices = [
        {"index": 3, "name": "Yeti: USB (hw:2,0)", "default": False},
        {"index": 7, "name": "pulse", "default": True},
    ]
    assert choose(devices, wanted)["index"] == index


def test_a_missing_recording_is_not_taken_for_a_device():
    assert not any(map(is_device, ["-", "gone.WAV", "no/such", "/my files/talk"]))
    assert all(map(is_device, ["mic", "2", "HDA Intel: ALC887/AD Analog (hw:0,0)"]))

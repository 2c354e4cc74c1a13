import time

import numpy as np
import soundfile

from streamrec.config.keep import KeepSettings
from streamrec.events import SpeechEnd, Word
from streamrec.service.recordings import RecordingKeeper, RecordingStore

SECOND = 16000


def test_the_keeper_stores_the_very_samples_of_a_segment_even_after_lost_audio():
    keeper = RecordingKeeper(KeepSettings())
    sound = np.random.default_rng(0).integers(-9000, 9000, (60, SECOND), dtype=np.int16)
    events = {
        53: [SpeechEnd(at=53.5, start=52, end=53)],
        54: [Word(at=54, text="late", start=52.1, end=52.9, confidence=0.5)],
    }
    for second in [0, 1, *range(5, 60)]:
        keeper.accept_audio(sound[second], events.get(second, []), (second + 1) * SECOND)
    keeper.close()
    store = RecordingStore(KeepSettings())
    (entry,) = store.entries()
    kept, _ = soundfile.read(store.recording(entry.name), dtype="int16")
    assert (entry.text, entry.confidence) == ("late", 0.5)
    assert np.array_equal(kept, sound.ravel()[827_200:852_800])
    assert store.folder.stat().st_mode & 0o077 == 0


def test_the_store_deletes_the_oldest_and_the_expired_but_no_file_of_others(tmp_path, monkeypatch):
    store = RecordingStore(KeepSettings(folder=str(tmp_path), max_recordings=2, days=1))
    (tmp_path / "holiday.wav").touch()
    for hour, text in enumerate("abc"):
        monkeypatch.setattr(time, "time", lambda hour=hour: 2e9 + 3600 * hour)
        store.add(np.zeros(10, np.float32), text, 1.0)
    assert [entry.text for entry in store.entries()] == ["c", "b"]
    monkeypatch.setattr(time, "time", lambda: 2e9 + 3600 * 25.5)
    store.purge()
    assert [entry.text for entry in store.entries()] == ["c"]
    assert (tmp_path / "holiday.wav").exists()

import json

import numpy as np
import pytest
from recordings import RATE, command, hiss

from streamrec.detect.detector import WordDetector, observe
from streamrec.detect.parameters import BUILT_IN, load_parameters
from streamrec.errors import ModelError


def speech_times(samples):
    return np.flatnonzero([hop.in_speech for hop in WordDetector().trace(samples)]) / 100


@pytest.mark.parametrize("level", [0, 1e-4, 0.01, 0.2])
def test_steady_hiss_is_silence_at_any_level(level):
    assert not len(speech_times(hiss(10, level)))


@pytest.mark.parametrize("gain", [1, 1 / 30])
def test_speech_is_found_at_any_level(gain):
    room = hiss(8, 0.001)
    room[3 * RATE : 3 * RATE + len(command())] += command()
    times = speech_times(room * np.float32(gain))
    assert 3 <= times[0] < 3.6
    assert 5.1 < times[-1] < 6


def test_it_gets_used_to_a_fan_that_is_switched_on():
    times = speech_times(np.concatenate((hiss(3, 0.001), hiss(10, 0.05))))
    assert times[-1] < 3 + 3.5


def test_a_stream_that_opens_in_mid_word_is_dated_from_its_start():
    detector, word = WordDetector(), command()[int(0.75 * RATE) :]
    heard = next(n for n, hop in enumerate(detector.trace(word), 1) if hop.in_speech)
    assert heard - detector.hops_since_change <= 5


def test_online_decisions_are_the_viterbi_path():
    samples = np.concatenate((hiss(1.5, 0.002), command(), hiss(1, 0.002)))
    detector, changes = WordDetector(), set()
    for n, _ in enumerate(detector.trace(samples), 1):
        changes.add(n - detector.hops_since_change)
    tables = BUILT_IN.energy, BUILT_IN.crossings, BUILT_IN.voicing
    best, pointers = np.array([0, -np.inf]), []
    for symbols in observe(samples):
        moves = best[:, None] + np.log(BUILT_IN.transitions)
        pointers.append(moves.argmax(axis=0))
        best = moves.max(axis=0) + sum(
            np.log(t[:, s]) for t, s in zip(tables, symbols, strict=True)
        )
    path = [best.argmax()]
    for pointer in pointers[:0:-1]:
        path.insert(0, pointer[path[0]])
    assert changes - {0} == set(np.flatnonzero(np.diff(path)) + 1) != set()


def test_a_block_tells_where_its_speech_began():
    samples = np.concatenate((hiss(1.5, 0.002), command()))
    by_hop = WordDetector()
    heard = next(n for n, hop in enumerate(by_hop.trace(samples), 1) if hop.in_speech)
    detector, split = WordDetector(), 160 * (heard - 1)
    assert detector.push(samples[:split]) is None
    assert detector.push(samples[split:]) == 160 * (1 - by_hop.hops_since_change)


def test_parameters_survive_their_file_and_damage_is_named(tmp_path):
    path = tmp_path / "room.json"
    BUILT_IN.save(path)
    np.testing.assert_array_equal(load_parameters(path).energy, BUILT_IN.energy)
    saved = json.loads(path.read_text())
    for change, message in (({"version": 2}, "newer"), ({"voicing": [[1]]}, "not a word detector")):
        path.write_text(json.dumps(saved | change))
        with pytest.raises(ModelError, match=message):
            load_parameters(path)

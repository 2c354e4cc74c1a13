import os
import subprocess
import sys

import numpy as np
from tiny_wav2vec2 import sound, write_checkpoint

from streamrec.models.wav2vec2.store import open_session

# Frames 0, 12 and 24 of `sound(8080)`, from Wav2Vec2ForCTC in transformers 5.27.1.
FROM_TRANSFORMERS = {
    "base": [
        [-6.4047, -1.3341, -2.841, -3.9767, -0.5627, -2.4281],
        [-3.8578, -2.1596, -1.6611, -3.5857, -0.471, -3.8399],
        [-4.5244, -1.9946, -0.9758, -3.3417, -0.879, -3.6648],
    ],
    "large": [
        [-2.6668, -0.2987, -3.0751, -6.2721, -1.9873, -5.6248],
        [-2.6947, -0.4095, -2.9287, -5.7097, -1.5697, -5.6289],
        [-1.8208, -0.2717, -4.3904, -6.258, -2.8267, -6.0058],
    ],
}


def test_the_converted_network_scores_as_transformers_does(network, variant):
    scores = network.score_whole(sound(8080))
    assert len(scores) == 25
    # The level is taken over overlapping patches, where the samples at both ends count half.
    tolerance = {"base": 2e-3, "large": 2e-2}[variant]
    np.testing.assert_allclose(scores[::12], FROM_TRANSFORMERS[variant], atol=tolerance)


def test_eight_bits_change_the_scores_only_a_little(network, variant, tmp_path):
    quantised = open_session(write_checkpoint(tmp_path / "model", variant))
    difference = quantised.score_whole(sound(8080)) - network.score_whole(sound(8080))
    assert 0 < np.abs(difference).max() < 0.15


def test_loudness_and_offset_do_not_matter(network):
    faint = sound(8080) / 4 + np.float32(0.01)
    np.testing.assert_allclose(
        network.score_whole(faint), network.score_whole(sound(8080)), atol=0.02
    )


def test_digital_silence_gives_numbers(network):
    assert np.isfinite(network.score_whole(np.zeros(4000, np.float32))).all()


def test_running_needs_no_converter_and_leaves_no_telemetry(tmp_path, cache):
    folder = write_checkpoint(tmp_path / "model")
    open_session(folder)
    script = (
        "import pathlib, sys; from streamrec.models.wav2vec2.store import open_session;"
        "open_session(pathlib.Path(sys.argv[1]));"
        "print(*{'torch', 'onnx', 'huggingface_hub', 'safetensors'} & set(sys.modules))"
    )
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    imported = subprocess.check_output([sys.executable, "-c", script, folder], env=environment)
    assert not imported.strip()
    assert list(cache.parent.iterdir()) == [cache]

"""Whole trainings, on a tiny random encoder and a language whose letters are tones."""

import os
import signal
import subprocess
import sys

import jiwer
import numpy as np
import pytest
from live import ROOT, STREAMREC, eventually, streamrec
from recordings import DATA, hear, novel, text
from sayings import saved
from tiny_whisper import write_whisper

from streamrec import Recognizer
from streamrec.errors import ModelError
from streamrec.manifest import Row, write_manifest
from streamrec.models.neural.encoder_stream import EncoderStream
from streamrec.models.neural.head import SHIPPED_FOLDER, load_head
from streamrec.models.neural.store import open_networks
from streamrec.training.neural.labelling import Labellers, label_recordings
from streamrec.training.neural.options import NeuralOptions
from streamrec.training.neural.trainer import train_neural
from streamrec.training.progress import quietly
from streamrec.training.workers import IN_PROCESS

pytestmark = pytest.mark.slow

TORCH = str(ROOT / "build/torch")
HERTZ = {"a": 400, "b": 900, "ö": 1600, "d": 2600, " ": 3400}
WORDS = ["ab", "böd", "da", "öa", "bad"]


@pytest.fixture(autouse=True)
def with_torch(monkeypatch):
    """`make test` installs PyTorch's CPU build apart, since other libraries would import it."""
    monkeypatch.setattr(sys, "path", [*sys.path, TORCH])
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join(filter(None, (os.getenv("PYTHONPATH"), TORCH)))
    )


def sung(sentence):
    time = np.arange(2400) / 16000
    tones = [np.sin(2 * np.pi * HERTZ[each] * time) for each in f"{sentence} "]
    return 0.3 * np.concatenate(tones * np.hanning(2400) ** 0.3).astype(np.float32)


def sentences(count, seed):
    return [" ".join(each) for each in np.random.default_rng(seed).choice(WORDS, (count, 2))]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    texts = enumerate(sentences(170, seed=0))
    rows = [Row(saved(folder / f"{n}.wav", sung(each)), each.title() + ".") for n, each in texts]
    write_manifest(folder / "manifest.tsv", rows)
    write_whisper(folder / "whisper")
    return folder, rows


def options_for(folder, **changes):
    usual = {"language": "sv", "encoder": str(folder / "whisper"), "copies": 1, "epochs": 1}
    return NeuralOptions(**usual | {"cache": folder / "cache"} | changes)


def test_a_killed_training_resumes_and_gives_a_recognizer_on_letters(corpus, tmp_path):
    folder, out = corpus[0], tmp_path / "head"
    line = ["train", "neural", folder, "--out", out, "--encoder", folder / "whisper"]
    line += ["--language", "sv", "--copies", "1", "--epochs", "30", "--jobs", "1"]
    with subprocess.Popen([*STREAMREC, *map(str, line)]) as first:
        eventually(lambda: any(out.glob("*/shards-*/*.json")))
        first.send_signal(signal.SIGKILL)
    done = streamrec(*line, timeout=240)
    assert done.returncode == 0, done.stderr
    assert "shards are encoded already" in done.stderr
    assert "of the held-out speakers' units are wrong" in done.stderr
    assert sorted(path.suffix for path in out.iterdir()) == [".arpa", ".json", ".npz"]
    assert load_head(out).description.symbols == tuple("abdö")

    recognizer, unseen = Recognizer(model=out), sentences(10, seed=1)
    heard = [text(hear(np.pad(sung(each), 8000), recognizer.fork())) for each in unseen]
    assert jiwer.cer(unseen, heard) < 0.2


def test_stopping_between_steps_changes_no_weight(corpus, tmp_path, monkeypatch, caplog):
    def stop(progress):
        if progress.stage.startswith("epoch") and progress.done == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr("streamrec.training.neural.fitting.CHECKPOINT_SECONDS", 0)
    (folder, rows), options = corpus, options_for(corpus[0], epochs=2)
    with pytest.raises(KeyboardInterrupt):
        train_neural([rows], tmp_path / "stopped", options, stop)
    with caplog.at_level("INFO", "streamrec"):
        train_neural([rows], tmp_path / "stopped", options)
    assert "resuming after step 2" in caplog.messages
    train_neural([rows], tmp_path / "straight", options)
    assert (
        load_head(tmp_path / "stopped").description == load_head(tmp_path / "straight").description
    )
    assert not any((folder / "cache").glob("checkpoint*"))


def test_a_head_on_phones_keeps_the_dictionary_s_other_words(corpus, tmp_path, caplog):
    entries = [f"{word} {' '.join(word.upper())}" for word in [*WORDS[1:], "dab", "zoo"]]
    (tmp_path / "own.dic").write_text("\n".join(entries))
    options = options_for(corpus[0], dictionary=tmp_path / "own.dic", language="fi")
    train_neural([corpus[1]], tmp_path / "head", options)
    assert 'lacks 1 words, such as "ab"' in caplog.text
    (stored,) = (tmp_path / "head").glob("dictionary-*")
    assert stored.read_text().splitlines() == entries[:-1]
    Recognizer(model=tmp_path / "head", wake=["dab"])


def test_a_start_on_another_encoder_is_refused_before_any_work(corpus, tmp_path):
    (tmp_path / "start").symlink_to(SHIPPED_FOLDER)
    options = options_for(corpus[0], start=tmp_path / "start", cache=tmp_path / "cache")
    with pytest.raises(ModelError, match="reads another encoder"):
        train_neural([corpus[1]], tmp_path / "head", options)
    assert not (tmp_path / "cache").exists()


def test_the_streamed_scores_are_those_of_the_trainer_s_forward_pass():
    import torch

    from streamrec.training.neural.fitting import Fitting

    head = load_head(SHIPPED_FOLDER)
    (encoder, network), weights = open_networks(head), head.read_weights()
    stream, history = EncoderStream(encoder), network.empty_history()
    blocks = stream.push(novel()[0][0]) + stream.flush()
    streamed = np.concatenate([network.run(block, history) for block in blocks])
    features = (np.concatenate(blocks) - weights["mean"]) / weights["deviation"]
    trained = Fitting(head.description, weights, threads=1).network
    expected = trained(torch.tensor(features[None]))[0].detach().numpy()
    divergence = (np.exp(expected) * (expected - streamed)).sum(axis=1)
    assert divergence.mean() < 0.003
    assert divergence.max() < 0.1


def test_speech_with_no_text_is_labelled_once_and_a_long_recording_is_cut(tmp_path, monkeypatch):
    pause = np.zeros(32000, np.float32)
    long = np.concatenate([part for samples, _ in novel()[:4] for part in (samples, pause)])
    paths = [DATA / "goforward.raw", saved(tmp_path / "long.wav", long)]
    paths.append(saved(tmp_path / "silence.wav", pause))
    arguments = (
        paths,
        Labellers("whisper-tiny", "en-us-neural", "en"),
        tmp_path,
        quietly,
        IN_PROCESS,
    )
    short, *cut = rows = label_recordings(*arguments)
    assert (short.path, short.extra) == (paths[0], {"labelled_by": "whisper-tiny"})
    assert short.text.startswith("go forward")
    assert len(cut) >= 3
    assert all(row.path.parent == tmp_path / "model-labelled" for row in cut)
    monkeypatch.delattr("streamrec.training.neural.labelling._label")
    assert label_recordings(*arguments) == rows

import logging
import os
import signal
import tracemalloc

import chords
import pytest
from distributed import LocalCluster

from streamrec.errors import StreamrecError
from streamrec.training import corpus
from streamrec.training.options import PhoneOptions
from streamrec.training.phones import train_phones
from streamrec.training.words import train_words
from streamrec.training.workers import IN_PROCESS, open_workers

pytestmark = pytest.mark.slow

OPTIONS = PhoneOptions(mixtures=2, iterations=1)


@pytest.fixture(autouse=True)
def small_shards_and_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(corpus, "SHARD_FRAMES", 800)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def train(tmp_path):
    rows, _, dictionary = chords.corpus(tmp_path, 20)

    def run(progress=lambda _: None, workers=IN_PROCESS, copies=1):
        model = train_phones(rows * copies, dictionary, tmp_path / "m", OPTIONS, progress, workers)
        return model.acoustics

    run.rows = rows
    return run


def assert_same(first, second):
    """To the last digits, which BLAS may round by its number of threads."""
    assert first.hmms.units.tolist() == second.hmms.units.tolist()
    assert first.emissions.means.ravel() == pytest.approx(second.emissions.means.ravel(), abs=1e-6)


def test_local_processes_give_the_same_models(train, tmp_path):
    def words(**options):
        return train_words(train.rows[:3], tmp_path / "w", fresh=True, **options).acoustics

    with open_workers(jobs=2) as workers:
        assert_same(train(workers=workers), train())
        assert_same(words(workers=workers), words())


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_model(train, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victims = [cluster.workers[0].pid]

        def lose_one(progress):
            # In the middle of a pass, so that tasks are on their way.
            if victims and progress.log_likelihood and progress.done % 4 == 1:
                os.kill(victims.pop(), signal.SIGKILL)

        with open_workers(scheduler=cluster.scheduler_address) as workers:
            on_cluster = train(lose_one, workers)
    assert not victims
    assert_same(on_cluster, train())


def test_a_malformed_scheduler_address_is_explained():
    with pytest.raises(StreamrecError, match="write it like"), open_workers(scheduler="what://"):
        pass


@pytest.mark.parametrize("stage", ["shared axes", "triphones"])
def test_an_interrupted_run_resumes_to_the_same_bytes(train, caplog, stage):
    def interrupt(progress):
        if progress.stage == stage:
            raise KeyboardInterrupt

    whole, resumed = [], []
    expected = train(whole.append).to_bytes()
    with pytest.raises(KeyboardInterrupt):
        train(interrupt)
    with caplog.at_level(logging.INFO, "streamrec"):
        assert train(resumed.append).to_bytes() == expected
    assert "resuming" in caplog.text and len(resumed) < len(whole)
    assert not list(corpus.cache_path("").glob("*.checkpoint"))


def test_features_are_computed_once_and_again_if_the_cache_is_damaged(train, monkeypatch):
    expected, analysed, analyse = train().to_bytes(), [], corpus._analyse
    monkeypatch.setattr(corpus, "_analyse", lambda *given: analysed.append(1) or analyse(*given))
    damaged = next(corpus.cache_path("").glob("*.features"))
    damaged.write_bytes(damaged.read_bytes()[:-8] + bytes(8))
    assert train().to_bytes() == expected
    assert len(analysed) == 1


def test_memory_does_not_grow_with_the_frames_of_the_corpus(train):
    def peak(copies):
        tracemalloc.start()
        try:
            train(copies=copies)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    train()
    small, large = peak(1), peak(6)
    frames_added = 5 * 20 * 150
    assert large - small < frames_added * 39 * 4 / 2

import pytest

from streamrec.errors import TextError
from streamrec.training.neural.corpora import read_corpus
from streamrec.training.neural.labelling import unlabelled_recordings
from streamrec.training.neural.plan import jobs_of, split

LIBRISPEECH = {
    "19/198/19-198.trans.txt": "19-198-0000 CHAPTER ONE\n19-198-0001 THE END\n",
    "19/198/19-198-0000.flac": "",
    "19/198/19-198-0001.flac": "",
}
COMMON_VOICE = {
    "en/validated.tsv": "client_id\tpath\tsentence\n19\ta.mp3\tCHAPTER ONE\n19\tb.mp3\tTHE END\n",
    "en/invalidated.tsv": "client_id\tpath\tsentence\n7\tc.mp3\tMisread.\n",
    **{f"en/clips/{name}.mp3": "" for name in "abcd"},
}
KALDI = {
    "data/train/wav.scp": "a WAVE/a.wav\nb\tWAVE/b b.wav\n",
    "data/train/text": "b THE END\na\tCHAPTER ONE\n",
    "data/train/utt2spk": "a 19\nb 19\n",
    "WAVE/a.wav": "",
    "WAVE/b b.wav": "",
}


def laid_out(folder, files, encoding="utf-8", newline="\n"):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding, newline=newline)
    return folder


@pytest.mark.parametrize("files", [LIBRISPEECH, COMMON_VOICE, KALDI])
@pytest.mark.parametrize("saved_as", [(), ("utf-16", "\r\n")])
def test_each_layout_gives_its_recordings_texts_and_speakers(tmp_path, files, saved_as):
    rows = read_corpus(laid_out(tmp_path, files, *saved_as))
    assert [(row.text, row.speaker) for row in rows] == [("CHAPTER ONE", "19"), ("THE END", "19")]
    assert len({row.path for row in rows if row.path.is_file()}) == 2


def test_missing_recordings_are_counted_in_one_warning(tmp_path, caplog):
    (laid_out(tmp_path, COMMON_VOICE) / "en/clips/a.mp3").unlink()
    assert [row.text for row in read_corpus(tmp_path)] == ["THE END"]
    assert caplog.messages == [f"{tmp_path}: 1 of 2 recordings are missing"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data/train/wav.scp": "a sox a.sph -t wav - |\n"}, r"wav.scp:1: a command"),
        ({"data/train/segments": "a b 0 1\n"}, "`segments` is not supported"),
        ({"data/train/wav.scp": "a gone.wav\n"}, "none of its recordings exists"),
    ],
)
def test_a_kaldi_folder_that_cannot_be_read_says_why(tmp_path, changes, message):
    with pytest.raises(TextError, match=message):
        read_corpus(laid_out(tmp_path, KALDI | changes))


def test_only_recordings_with_no_text_and_no_rejection_are_left_to_label(tmp_path):
    rows = read_corpus(laid_out(tmp_path, COMMON_VOICE))
    assert unlabelled_recordings(tmp_path / "en/clips", rows) == [tmp_path / "en/clips/d.mp3"]


def corpus_of(folder, speakers, each):
    table = "".join(f"{s}-{n}.wav\tyes\t{s}\n" for s in speakers for n in range(each))
    files = {line.split()[0]: "" for line in table.splitlines()}
    return read_corpus(laid_out(folder, {"manifest.tsv": f"path\ttext\tspeaker\n{table}", **files}))


def test_no_held_out_speaker_is_trained_on_in_any_copy(tmp_path):
    corpus = corpus_of(tmp_path, range(100), 2)
    jobs = [job for copy in range(3) for job in jobs_of(corpus, copy, with_excerpts=True)]
    trained, held_out = (
        {row.speaker for job in jobs if job.is_held_out == held for row in job.rows}
        for held in (False, True)
    )
    assert 2 <= len(held_out) <= 12
    assert len(trained) + len(held_out) == 100
    assert len({job.name for job in jobs}) == len(jobs)


def test_a_corpus_of_one_speaker_is_never_held_out_whole(tmp_path):
    for speaker in range(32):
        training, _ = split(corpus_of(tmp_path / str(speaker), [speaker], 8))
        assert len(training) >= 6

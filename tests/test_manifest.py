import pytest

from streamrec.errors import TextError
from streamrec.manifest import Row, read_manifest, write_manifest

CLEAN = "path\ttext\tspeaker\na.wav\tgrön, tack\tann\nsub/b.wav\t\tbo\n"
EXPECTED = [("a.wav", "grön, tack", "ann"), ("sub/b.wav", "", "bo")]


def read(folder, content):
    (folder / "sub").mkdir(exist_ok=True)
    (folder / "sub/b.wav").touch()
    table = folder / "table.csv"
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_manifest(table)


def summary(rows, folder):
    return [(str(row.path.relative_to(folder)), row.text, row.speaker) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").replace("/", "\\"),
        CLEAN.replace("\n", "\t\t\n\t\t\n"),
        "sep=;\n" + CLEAN.replace("\t", ";"),
        "My takes\t\t\n\n" + CLEAN + "# the end\n",
        f"```\n{CLEAN}```\n",
        CLEAN.replace("sub/", "path\ttext\tspeaker\nsub/"),
        'Speaker, Text , PATH\nann, "grön,\ntack", a.wav\nbo,,sub/b.wav',
        '"path","text","speaker"\n"a.wav" , "grön, tack" ,"ann"\n"sub/b.wav","","bo"\n',
        "client_id\tpath\tsentence\nann\ta.wav\tgrön, tack\nbo\tsub/b.wav\n",
    ],
)
def test_a_table_as_a_spreadsheet_saves_it_reads_like_the_clean_one(tmp_path, content):
    assert summary(read(tmp_path, content), tmp_path) == EXPECTED


def test_a_row_knows_its_line_and_its_further_columns(tmp_path):
    first, second = read(tmp_path, 'Title\npath,text,Labels\na.wav,"x\ny",a.lab\n\nb.wav,z\n')
    assert (first.line, second.where) == (3, f"{tmp_path}/table.csv:6")
    assert (first.file("labels"), second.file("labels")) == (tmp_path / "a.lab", None)


@pytest.mark.parametrize("suffix", [".wav", ""])
def test_stray_quotes_in_tab_separated_text_swallow_no_row(tmp_path, suffix):
    text = 'path\ttext\na.wav\t"Well\nb.wav\tno"\nc.wav\t"Go," I said\n'
    rows = read(tmp_path, text.replace(".wav", suffix))
    assert [row.text for row in rows] == ['"Well', 'no"', '"Go," I said']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("a.wav\tyes\n", "no header"),
        ("It was a dark night, and late.\n", "seems to be prose"),
        ("We take in\naudio, text, and video,\nall day long, as a rule.\n", "seems to be prose"),
        ('path,text\nclip_1,"yes\nclip_2,no"\n', ":2: a double quote"),
        ('text,path\n"yes,sub/b.wav\nno",c\n', ":2: a double quote"),
        ("path\ttext\n", "no recordings"),
        ("path,text,text\n", ":1: two columns"),
        ("path,text\na.wav,yes, please\n", ":2: more cells"),
        ('path,text\na.wav,"yes\nb.wav,no"\n', ":2: a double quote"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(TextError, match=message):
        read(tmp_path, content)


def test_a_folder_has_a_sub_folder_for_each_word(tmp_path):
    names = ["_noise/1.ogg", "go/._1.wav", "go/1.WAV", "go/ann/2.flac", "go/x.txt", ".old/1.wav"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert summary(read_manifest(tmp_path), tmp_path) == [
        ("_noise/1.ogg", "", ""),
        ("go/1.WAV", "go", ""),
        ("go/ann/2.flac", "go", "ann"),
    ]


def test_a_written_table_reads_back_and_holds_no_formula(tmp_path):
    texts = ["=1+1", "'=x", '"so" he said', "'tis", ""]
    write_manifest(tmp_path / "manifest.tsv", [Row(tmp_path / "a.wav", text) for text in texts])
    assert "\t=" not in (tmp_path / "manifest.tsv").read_text()
    assert summary(read_manifest(tmp_path), tmp_path) == [("a.wav", text, "") for text in texts]


def test_a_speaker_who_is_spelt_in_two_ways_gets_a_warning(tmp_path, caplog):
    read(tmp_path, CLEAN.replace("bo", "Ann."))
    assert ':3: "ann" and "Ann." count as two speakers' in caplog.text

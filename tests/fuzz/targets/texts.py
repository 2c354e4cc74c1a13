"""Prose, subtitles, manifests, labels, settings and other files that people write."""

from fuzz.harness import Target, target
from fuzz.targets.languages import RELEASED

MARKUP = {
    "plain.txt": "Dr. Smith paid $3.50 on the 2nd.\nIt was wrap\xad\nped — “so”!\n\nनमस्ते ﬁn\n",
    "film.srt": "1\n00:00:01,0 --> 00:00:02,5\n- <i>ANN: Go</i> [bang]\n\n2\n0:03 -> 0:04\nOn.\n",
    "live.vtt": "WEBVTT\n\n00:01.000 --> 00:02.000 line:0\n<v A>go<00:01.500> on &amp;\n(sighs)\n",
    "film.ass": "[Script Info]\nDialogue: 0,0:00:01.00,0:00:02.00,D,,0,0,0,,{\\i1}Go\\Non\n",
    "song.lrc": "[00:01.00][00:09.00]La ♪\n[00:02.000 --> 00:03.000] la\n",
    "page.html": "<!doctype html><head>x</head><!-- y --><p>Go<br>on &#229;<rt>z</rt></p>",
}
MARKUP_WORDS = (
    "--> - : . , ! ' \" 00:01 [00:01] <00:01> < > <a <p <rt> <!-- <script &# &#x &amp; ; [ ] "
    "( ) {\\ } A: Dialogue: \r \xad \u200d \u0301 \u0316 \x1b[ ” … $ ,000"
)
TEXTGRID = """File type = "ooTextFile"
Object class = "TextGrid"
xmin = 0 xmax = 1 tiers? <exists> size = 3
"IntervalTier" "words" 0 1 2 0 0.4 "" 0.4 1 "say ""a""\"
"TextTier" "marks" 0 1 1 0.5 "x" ! a comment
"IntervalTier" "phones" 0 1 2 0 4e-1 "sil" 0.4 1 "S"
"""
WAXHOLM = """TEXT:
en b}t XsmackX .
PHONEME: 'EN
FR   3200\t #'E\t>pm #'E\t>w en\t 0.200 sec
FR   4000\t $T\t>pm. $T\t 0.250 sec
FR   4100\t $t\t 0.256 sec
FR   4800\t>pm #p:\t>w XsmackX
FR   6400\t OK\t 0.400 sec
"""


@target(300)
def text(folder):
    from streamrec.files.text import read_plain_text

    sample = "Hallå ﬁn\r\nwörld\u00a0\u200b\x1b[1m\n"
    files = {name: sample.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")}
    files |= {"bare": "a line\n".encode("utf-16-be"), "legacy": "hallå\r".encode("cp1252")}
    return Target(read_plain_text, files, "\r \u200d \u0301 \u0316 \u0f73 \x1b[ ; å {\\rtf %PDF-")


@target(200)
def markup(folder):
    from streamrec.tools.alignment.script import read_script
    from streamrec.training.prose import read_sentences

    return Target(lambda path: (read_script(path), read_sentences(path)), MARKUP, MARKUP_WORDS)


@target(200)
def manifest(folder):
    from streamrec.manifest import read_manifest, write_manifest
    from streamrec.training.labels import find_labels

    def read(path):
        rows = read_manifest(path)
        for row in rows[:20]:
            find_labels(row)
        write_manifest(folder / "copy", rows)

    files = {
        "rows.tsv": 'path\ttext\tspeaker\tlabels\na.wav\t"go" on\tann\ta\nb\\c.wav\t\'=1\tAnn\n',
        "rows.csv": 'A title\n\nfile, sentence\n"a 1","go, ""on""\nnow"\n"c" ,\n#\n~/b.mp3,a,\n',
    }
    return Target(read, files, '" "" , ; | \t . / ~ # \' = path text audio .wav a_1 path,text\n')


@target(300)
def labels(folder):
    from streamrec.training.labels import read_tiers

    files = {
        "a.TextGrid": TEXTGRID,
        "a.lab": "#!MLF!#\n0 2000000 sil\n2000000 5000000 a -3\n.\n///\n",
    }
    return Target(read_tiers, files, '" "" ! . - e "IntervalTier" ooTextFile /// # 1e999')


@target(300)
def waxholm(folder):
    from streamrec.files.formats.waxholm import read_sentence
    from streamrec.training.labels import read_tiers

    files = {"a.smp.mix": WAXHOLM, "b.smp.mix": WAXHOLM.partition("EN\n")[2]}
    words = "FR TEXT: PHONEME: >pm >w # $ sec OK X . \t 2 t p: { \\"
    return Target(lambda path: (read_sentence(path), read_tiers(path)), files, words)


@target(100)
def config(folder):
    from streamrec.config import Config
    from streamrec.config.checking import all_settings
    from streamrec.config.loading import load_config, parse_setting
    from streamrec.transport.endpoints import resolve

    def read(path):
        if path.suffix == ".toml":
            loaded = load_config(path)
        else:
            lines = path.read_text(errors="surrogateescape").replace("\0", "").splitlines()
            loaded = load_config(folder / "short.toml", **dict(map(parse_setting, lines)))
        for endpoint in (loaded.endpoint, *loaded.hub.rooms[:5]):
            resolve(endpoint, loaded.network)

    files = {
        "all.toml": (RELEASED / "config.toml").read_text().replace("hall@", ""),
        "short.toml": 'wake = "hey"\nlm = "~/a"\nendpoint = "ipc://a"\n[search]\nbeam = 80\n',
        "flags": 'search.beam=80\nwake=["a"]\nname=hall\nplugins.a={b=1}\nendpoint=tcp://[::1]:9\n',
    }
    names = {keys[-1] for keys, _ in all_settings(Config)}
    signs = r'[ ] [[ ]] { } = . , " """ \u0000 \n true 1979-05-27 07:32:00 0x @ : ` $'
    return Target(read, files, [*sorted(names), *(signs.split(" ") * 8)])


@target(200)
def small_files(folder):
    """A trained word detector, a key and a token."""
    import json

    from streamrec.detect.parameters import load_parameters
    from streamrec.servers.tokens import read_token
    from streamrec.transport.keys import Curve

    def read(path):
        if path.suffix == ".json":
            return load_parameters(path)
        return read_token(path) if path.name == "token" else Curve(str(path), "").own_pair()

    files = {
        "detector.json": json.dumps(json.loads((RELEASED / "detector.json").read_text())),
        "a.key_secret": f'curve\n    secret-key = "{"0" * 40}"\n',
        "token": "made-up-for-these-tests\n",
    }
    return Target(read, files, 'secret-key = " ##### version')

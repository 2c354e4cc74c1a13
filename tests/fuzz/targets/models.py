"""The folders of acoustic models. One that opens must also score sound and be searched."""

import io
import json
import struct
from dataclasses import replace

import numpy as np
from fuzz.harness import Target, target
from fuzz.targets.kernels import SOUND, search_sound
from fuzz.targets.languages import ARPA

PHONES = ("G", "OW", "S", "SIL")
FEAT_PARAMS = "-nfilt 25\n-lowerf 130\n-upperf 6800\n-transform dct\n-lifter 22\n-wlen 0.025\n"
FEAT_PARAMS += "-ncep 13\n-frate 100\n-alpha 0.97\n-remove_noise yes\n-feat 1s_c_d_dd\n"


def sphinx_files():
    """A tied model of four phones and a triphone. It has no checksums, which would hide damage."""
    random = np.random.default_rng(0)

    def s3(sizes, values):
        numbers = struct.pack(f"<{len(sizes) + 2}i", 0x11223344, *sizes, values.size)
        return b"s3\n      endhdr\n" + numbers + values.astype("<f4").tobytes()

    rows = [f"{p} - - - {'filler' if p == 'SIL' else 'n/a'} {n}" for n, p in enumerate(PHONES)]
    rows = [f"{row} {3 * n} {3 * n + 1} {3 * n + 2} N\n" for n, row in enumerate(rows)]
    counts = (
        "4 n_base\n1 n_tri\n20 n_state_map\n12 n_tied_state\n12 n_tied_ci_state\n4 n_tied_tmat\n"
    )
    return {
        "mdef": f"0.3\n{counts}#\n{''.join(rows)}G SIL OW b n/a 0 0 1 2 N\n".encode(),
        "means": s3([4, 3, 2, 13, 13, 13], random.normal(0, 3, 4 * 2 * 39)),
        "variances": s3([4, 3, 2, 13, 13, 13], random.uniform(9, 99, 4 * 2 * 39)),
        "transition_matrices": s3([4, 3, 4], np.tile(np.eye(3, 4) + np.eye(3, 4, 1), (4, 1))),
        "mixture_weights": s3([12, 3, 2], random.uniform(1, 9, 12 * 3 * 2)),
        "feat.params": FEAT_PARAMS.encode(),
    }


def write_sphinx(folder):
    """With a dictionary and an n-gram model."""
    folder.mkdir(exist_ok=True)
    language = {"words.dic": b"go G OW\nstop S OW\n", "words.arpa": ARPA.encode()}
    for name, content in (sphinx_files() | language).items():
        (folder / name).write_bytes(content)
    return folder


def _open_sphinx(folder):
    """Past the cache, whose mapped files have no edges that a sanitizer can see."""
    from streamrec.config import Config
    from streamrec.models.sphinx.folder import pack_model, read_model, unpack_model
    from streamrec.models.sphinx.model import SphinxModel

    packed = unpack_model(pack_model(*read_model(folder)))
    search_sound(SphinxModel(Config(), folder, packed))


@target(60, is_compiled=True)
def sphinx_model(folder):
    write_sphinx(folder)
    words = "SIL filler N i e s - n_base n_tri # chksum0 -ncep -nfilt -lowerf htk 40 128 2000"
    return Target(lambda path: _open_sphinx(folder), sphinx_files(), words)


@target(40, is_compiled=True)
def sphinx_packed(folder):
    """The binary `mdef` and the `sendump`, as the built-in model has them."""
    (write_sphinx(folder) / "mixture_weights").unlink()
    rows = [(n, n, n == 3, 0, 0, 0) for n in range(4)] + [(0, 0, 1, 0, 3, 1)]
    mdef = (
        b"BMDF" + struct.pack("<12i", 1, 0, 4, 5, 3, 12, 12, 4, 4, 3, 0, 3) + b"G\0OW\0S\0SIL\0\0"
    )
    mdef += b"".join(struct.pack("<2i4B", *row) for row in rows) + struct.pack(
        "<i12H", 12, *range(12)
    )
    sendump = struct.pack("<i16s3i", 16, b"feature_count 3", 0, 2, 12) + bytes(range(72))
    files = {"mdef": mdef, "sendump": sendump}
    return Target(lambda path: _open_sphinx(folder), files, "FDMB SIL cluster_count")


@target(30, is_compiled=True)
def trained_model(folder):
    from streamrec.config import Config
    from streamrec.features.settings import FeatureSettings
    from streamrec.hmm.emissions import Discrete, Mixtures
    from streamrec.hmm.topology import in_nats, left_right
    from streamrec.models.registry import load_model
    from streamrec.models.trained.composition import WordHmm, assemble
    from streamrec.models.trained.folder import SILENCE, TrainedModel, save_trained

    ones, features = (
        np.ones(3),
        FeatureSettings(cepstra=2, deltas=0, highest_hz=7000, mean=(0, 0, 0)),
    )
    kinds = {
        "phones": replace(Mixtures.flat(2, ones, 99 * ones, ones), axes=np.eye(3)),
        "words": Mixtures.flat(2, ones, 99 * ones, ones).split(2),
        "full": Mixtures.flat(2, ones, 99 * ones, ones, full=True),
        "codebook": Discrete(np.full((2, 2), 0.5), 0.01, np.eye(2, 3), ones),
    }
    files = {}
    for name, emissions in kinds.items():
        parts = dict.fromkeys([SILENCE, "go"], WordHmm(in_nats(left_right(2)), emissions))
        kind, words = ("phones", "go go\n") if name == "phones" else ("words", None)
        save_trained(TrainedModel(kind, features, assemble(parts), {"go": 3}), folder / name, words)
        files |= {
            f"{name}/{path.name}": _compact(path) for path in sorted((folder / name).iterdir())
        }
    words = "lpcc words phones <sil> <any> <other> go"
    return Target(
        lambda path: search_sound(load_model(Config(model=str(path.parent)))), files, words
    )


@target(25, is_compiled=True)
def adapted_model(folder):
    from streamrec.config import Config
    from streamrec.models.sphinx import adapted
    from streamrec.models.sphinx.folder import read_model

    base, own = write_sphinx(folder / "base"), folder / "own"
    adapted.save(own, str(base), base, read_model(base)[1], np.zeros(13, np.float32))
    files = {f"own/{path.name}": path.read_bytes() for path in sorted(own.iterdir())}
    return Target(lambda path: search_sound(adapted.load(Config(model=str(own)))), files)


@target(12, is_compiled=True)
def wav2vec2_model(folder):
    from tiny_wav2vec2 import write_checkpoint

    from streamrec.config import Config
    from streamrec.models.registry import load_model
    from streamrec.models.wav2vec2.architecture import Architecture

    write_checkpoint(folder, num_hidden_layers=1, conv_stride=[5, *[2] * 6], layer_norm_eps=1e-5)
    files = {name: _compact(folder / name) for name in ("config.json", "vocab.json")}
    files["tokenizer_config.json"] = (
        '{"pad_token": {"content": "<pad>"}, "word_delimiter_token": "|"}'
    )
    files["preprocessor_config.json"] = '{"sampling_rate": 16000, "do_normalize": true}'
    config, words = Config(model=str(folder)), list(Architecture.__struct_fields__)
    return Target(lambda path: search_sound(load_model(config), "ab"), files, words)


@target(10)
def whisper_model(folder):
    from tiny_whisper import write_whisper

    from streamrec.models.whisper.architecture import WhisperShape
    from streamrec.models.whisper.store import open_whisper

    def read(path):
        network = open_whisper(folder)
        network.tokens.opening("en")
        network.tokens.text(range(network.tokens.end))
        network.encode(SOUND)

    write_whisper(folder, encoder_layers=1, suppress_tokens=[1])
    files = {path.name: _compact(path) for path in sorted(folder.glob("*.json"))}
    return Target(
        read, files, [*WhisperShape.__struct_fields__, "<|endoftext|>", "<|en|>", "Ġ", "Ā"]
    )


@target(300)
def ctranslate2(folder):
    from streamrec.models.whisper.ctranslate2_file import CTranslate2File

    def read(path):
        file = CTranslate2File(path)
        file.dimensions()
        file.read("model.encoder.conv1.weight", 2, 1, 3)
        file.read("model.decoder.layers.0.fc1.weight", 2, 2)
        file.read("model.decoder.layers.0.self_attn.v_proj.weight", 2, 2)

    def string(text):
        return struct.pack("<H", len(text) + 1) + text.encode() + b"\0"

    tensors = {
        "encoder/conv1/weight": np.ones((2, 1, 3), "f2"),
        "decoder/embeddings/weight": np.ones((3, 2), "u2"),
        "decoder/layer_0/ffn/linear_0/weight": np.ones((2, 2), "i1"),
        "decoder/layer_0/ffn/linear_0/weight_scale": np.ones(2, "f4"),
        "decoder/layer_0/self_attention/linear_0/weight": np.ones((6, 2), "f4"),
        "encoder/num_heads": np.array(1, "i2"),
        "decoder/num_heads": np.array(1, "i2"),
    }
    file = io.BytesIO()
    file.write(struct.pack("<i", 6) + string("WhisperSpec") + struct.pack("<2i", 3, len(tensors)))
    for name, each in tensors.items():
        kind = ["f4", "i1", "i2", "i4", "f2", "u2"].index(each.dtype.str[1:])
        sizes = struct.pack(f"<B{each.ndim}iBI", each.ndim, *each.shape, kind, each.nbytes)
        file.write(string(name) + sizes + each.tobytes())
    alias = "{}/layer_0/ffn/linear_0/weight"
    file.write(
        struct.pack("<i", 1) + string(alias.format("encoder")) + string(alias.format("decoder"))
    )
    return Target(read, {"model.bin": file.getvalue()}, list(map(string, tensors)))


def _compact(path):
    """JSON on one line, which is how `mutation` knows it."""
    return json.dumps(json.loads(path.read_text())) if path.suffix == ".json" else path.read_bytes()

"""A seeded Whisper of a few hundred kilobytes, as `transformers` and as CTranslate2 save it."""

import json

import numpy as np
from safetensors.numpy import save_file

SIZE, INNER, HEADS, LAYERS, BINS = 32, 48, 2, 2, 80
SPECIALS = ["endoftext", "startoftranscript", "en", "translate", "transcribe", "startofprev"]
TOKENS = [*"abcdefgh.,", "Ġa", "Ġb", *(f"<|{name}|>" for name in [*SPECIALS, "notimestamps"])]
END = TOKENS.index("<|endoftext|>")
TIMING_HEADS = [[1, 0], [1, 1]]


def _weights():
    random, shapes = np.random.default_rng(0), {}

    def add(name, *shape, bias=True):
        shapes[f"{name}.weight"] = shape
        shapes.update({f"{name}.bias": shape[:1]} if bias else {})

    add("encoder.conv1", SIZE, BINS, 3)
    add("encoder.conv2", SIZE, SIZE, 3)
    add("decoder.embed_tokens", len(TOKENS), SIZE, bias=False)
    for half, positions in (("encoder", 1500), ("decoder", 448)):
        add(f"{half}.embed_positions", positions, SIZE, bias=False)
        add(f"{half}.layer_norm", SIZE)
        for layer in (f"{half}.layers.{n}" for n in range(LAYERS)):
            for attention in ["self_attn", *["encoder_attn"] * (half == "decoder")]:
                add(f"{layer}.{attention}_layer_norm", SIZE)
                for kind in ("q", "k", "v", "out"):
                    add(f"{layer}.{attention}.{kind}_proj", SIZE, SIZE, bias=kind != "k")
            add(f"{layer}.final_layer_norm", SIZE)
            add(f"{layer}.fc1", INNER, SIZE)
            add(f"{layer}.fc2", SIZE, INNER)
    return {
        f"model.{name}": np.float32(name.endswith("norm.weight") + random.normal(0, 0.15, shape))
        for name, shape in shapes.items()
    }


def write_whisper(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    config = {"model_type": "whisper", "num_mel_bins": BINS, "d_model": SIZE}
    for half in ("encoder", "decoder"):
        sizes = {"layers": LAYERS, "attention_heads": HEADS, "ffn_dim": INNER}
        config |= {f"{half}_{name}": value for name, value in sizes.items()}
    files = {
        "config.json": config | {"vocab_size": len(TOKENS)} | changes,
        "generation_config.json": {"alignment_heads": TIMING_HEADS},
        "tokenizer.json": {
            "model": {"vocab": {token: n for n, token in enumerate(TOKENS[:END])}},
            "added_tokens": [{"id": n, "content": TOKENS[n]} for n in range(END, len(TOKENS))],
        },
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content))
    save_file(_weights(), folder / "model.safetensors")
    return folder


def write_ctranslate2(folder, quantization=None):
    """Through CTranslate2's own writer."""
    from ctranslate2.specs import WhisperSpec

    weights = {name.removeprefix("model."): each for name, each in _weights().items()}
    spec = WhisperSpec(LAYERS, HEADS, LAYERS, HEADS)

    def put(target, *names):
        matrix, bias = (
            np.concatenate([weights.get(f"{name}.{part}", np.zeros(SIZE, "f4")) for name in names])
            for part in ("weight", "bias")
        )
        if matrix.ndim == 1:
            target.gamma, target.beta = matrix, bias
        else:
            target.weight, target.bias = matrix, bias

    for half in ("encoder", "decoder"):
        stack = getattr(spec, half)
        stack.position_encodings.encodings = weights[f"{half}.embed_positions.weight"]
        put(stack.layer_norm, f"{half}.layer_norm")
        for n, layer in enumerate(stack.layer):
            name, parts = f"{half}.layers.{n}", {"self_attn": (layer.self_attention, ["qkv"])}
            if half == "decoder":
                parts["encoder_attn"] = layer.attention, ["q", "kv"]
            for part, (attention, groups) in parts.items():
                put(attention.layer_norm, f"{name}.{part}_layer_norm")
                for linear, kinds in zip(attention.linear, [*groups, ["out"]], strict=True):
                    put(linear, *(f"{name}.{part}.{kind}_proj" for kind in kinds))
            put(layer.ffn.layer_norm, f"{name}.final_layer_norm")
            put(layer.ffn.linear_0, f"{name}.fc1")
            put(layer.ffn.linear_1, f"{name}.fc2")
    put(spec.encoder.conv1, "encoder.conv1")
    put(spec.encoder.conv2, "encoder.conv2")
    table = weights["decoder.embed_tokens.weight"]
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = table
    spec.register_vocabulary(TOKENS)
    spec.config.alignment_heads, spec.config.suppress_ids = TIMING_HEADS, []
    spec.validate()
    spec.optimize(quantization)
    folder.mkdir(parents=True)
    spec.save(str(folder))
    return folder

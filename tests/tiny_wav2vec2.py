"""Seeded wav2vec2 checkpoints of a few kilobytes, in both of the architecture's variants."""

import json

import numpy as np
from safetensors.numpy import save_file

BASE = {"feat_extract_norm": "group", "conv_bias": False, "do_stable_layer_norm": False}
LARGE = {"feat_extract_norm": "layer", "conv_bias": True, "do_stable_layer_norm": True}
VARIANTS = {"base": BASE | {"num_conv_pos_embeddings": 8}, "large": LARGE}
TOKENS = ["<pad>", "<unk>", "|", "A", "B", "Å"]
CHANNELS, SIZE, INNER, GROUPS = 12, 16, 24, 2
KERNELS = (10, 3, 3, 3, 3, 2, 2)


def sound(samples, seed=0):
    """Coloured noise whose loudness swells and fades."""
    noise = np.convolve(np.random.RandomState(seed).randn(samples), [1, 0.8, 0.3], "same")
    return (0.05 * noise * (1.2 + np.sin(np.arange(samples) / 700))).astype(np.float32)


def write_checkpoint(folder, variant="base", tokens=TOKENS, **changes):
    config = {
        "model_type": "wav2vec2",
        "architectures": ["Wav2Vec2ForCTC"],
        "conv_dim": [CHANNELS] * 7,
        "hidden_size": SIZE,
        "intermediate_size": INNER,
        "num_hidden_layers": 2,
        "num_attention_heads": 2,
        "num_conv_pos_embeddings": 7,
        "num_conv_pos_embedding_groups": GROUPS,
        "vocab_size": len(tokens),
    } | VARIANTS[variant]
    folder.mkdir(parents=True, exist_ok=True)
    save_file(_weights(config, newer_names=variant == "large"), folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps(config | changes))
    (folder / "vocab.json").write_text(json.dumps({token: i for i, token in enumerate(tokens)}))
    return folder


def _weights(config, newer_names):
    random, weights = np.random.RandomState(1), {}

    def add(name, *shape, bias=True):
        noise = random.randn(*shape)
        weights[f"{name}.weight"] = (
            1.5 * noise / noise[0].size ** 0.5 if shape[1:] else 1 + noise / 4
        )
        if bias:
            weights[f"{name}.bias"] = random.randn(shape[0]) / 4

    for layer, kernel in enumerate(KERNELS):
        name = f"wav2vec2.feature_extractor.conv_layers.{layer}"
        add(f"{name}.conv", CHANNELS, CHANNELS if layer else 1, kernel, bias=config["conv_bias"])
        if layer == 0 or config["feat_extract_norm"] == "layer":
            add(f"{name}.layer_norm", CHANNELS)
    add("wav2vec2.feature_projection.layer_norm", CHANNELS)
    add("wav2vec2.feature_projection.projection", SIZE, CHANNELS)
    name, kernel = "wav2vec2.encoder.pos_conv_embed.conv", config["num_conv_pos_embeddings"]
    add(name, SIZE, SIZE // GROUPS, kernel)
    length, direction = "weight_g", "weight_v"
    if newer_names:
        length, direction = (f"parametrizations.weight.original{i}" for i in range(2))
    weights[f"{name}.{direction}"] = weights.pop(f"{name}.weight")
    weights[f"{name}.{length}"] = 1 + random.rand(1, 1, kernel)
    add("wav2vec2.encoder.layer_norm", SIZE)
    for layer in range(config["num_hidden_layers"]):
        name = f"wav2vec2.encoder.layers.{layer}"
        for projection in ("q", "k", "v", "out"):
            add(f"{name}.attention.{projection}_proj", SIZE, SIZE)
        add(f"{name}.feed_forward.intermediate_dense", INNER, SIZE)
        add(f"{name}.feed_forward.output_dense", SIZE, INNER)
        add(f"{name}.layer_norm", SIZE)
        add(f"{name}.final_layer_norm", SIZE)
    add("lm_head", config["vocab_size"], SIZE)
    return {name: tensor.astype(np.float32) for name, tensor in weights.items()}

"""wav2vec2 models: their conversion, and their words."""

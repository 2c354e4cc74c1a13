"""wav2vec2 CTC networks, which are downloaded, converted once and run on ONNX Runtime."""

"""wav2vec2 CTC networks on ONNX Runtime: fetched, converted once, and run on a stream."""

"""What all ONNX networks share: downloads, weight files, graph writing, storage and the runtime."""

"""Our own neural model: a small CTC head on Whisper's frozen encoder, which runs in blocks."""

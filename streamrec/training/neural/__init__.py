"""Trains a CTC head on the outputs of Whisper's frozen encoder."""

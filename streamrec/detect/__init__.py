"""Finds speech in sound: the word detector, endpointing by level, and Silero VAD."""

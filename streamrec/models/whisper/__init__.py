"""Whisper, the second pass: its files, its network, and the words that it reads in a window."""

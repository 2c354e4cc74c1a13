"""Dictating into a window: from spoken words to written text, and from text to keys."""

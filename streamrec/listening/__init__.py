"""What is done with a segment of speech: dictation, commands, wake phrases."""

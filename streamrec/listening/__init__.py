"""What is done with a stretch of speech: dictation, commands, wake phrases."""

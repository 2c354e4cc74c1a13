"""What recordings are called. Only raw samples are told by name; all others by their content."""

RAW_SUFFIXES = (".raw", ".pcm", ".s16", ".sw")
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".au", ".caf"),
    *(".sph", ".nist", ".smp", *RAW_SUFFIXES),
)

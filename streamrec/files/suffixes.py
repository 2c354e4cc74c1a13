"""The suffixes of recordings. A suffix decides the format only if the file has no header."""

RAW_SUFFIXES = (".raw", ".pcm", ".s16", ".sw")
HEADERLESS_SUFFIXES = (".gsm", ".g722")
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".au", ".caf"),
    *(".sph", ".nist", ".smp", ".w64", ".rf64", ".bwf", ".snd", ".voc", ".spx", ".mp2", ".mpga"),
    *(".m4a", ".m4b", ".m4r", ".aac", ".mka", ".weba", ".wma", ".amr", ".awb", ".3ga", ".ac3"),
    *(".eac3", ".dts", ".ape", ".wv", ".tta", ".tak", ".mpc", ".shn", ".ra", ".dss", ".qcp"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".3gp", ".3g2"),
    *(".mpg", ".mpeg", ".vob", ".ts", ".mts", ".m2ts", ".ogv", ".mxf", ".rm", ".rmvb"),
    *RAW_SUFFIXES,
    *HEADERLESS_SUFFIXES,
)
"""The suffixes of all files that may hold sound, including films."""

"""File formats for transcripts, subtitle cues, time labels and tables."""

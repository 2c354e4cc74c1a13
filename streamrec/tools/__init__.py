"""Work on recordings: transcription, alignment, synthesis and evaluation."""

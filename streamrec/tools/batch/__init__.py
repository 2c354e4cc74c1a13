"""Many recordings: finding them, handing them to workers, and saving their transcripts."""

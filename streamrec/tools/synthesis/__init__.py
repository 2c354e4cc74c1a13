"""New speech, cut from an aligned recording."""

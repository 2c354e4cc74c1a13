"""Times for a known text, models learnt from one recording, and speech cut from it."""

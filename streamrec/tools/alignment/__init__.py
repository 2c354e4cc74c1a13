"""Times for a known text, and models learnt from one recording."""

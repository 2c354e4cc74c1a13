"""From the bytes of a recording to its sound. `reading.py` is the way in."""

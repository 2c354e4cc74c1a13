"""Sound on its way in: microphone, files, conversion, ring buffer."""

"""An always-on offline speech recognizer."""

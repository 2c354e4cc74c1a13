"""Rhasspy's Hermes protocol: its messages, and the dialogue manager that its skills talk to."""

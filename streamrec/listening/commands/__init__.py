"""Listeners for the sentences of a grammar."""

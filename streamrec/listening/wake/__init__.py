"""Listeners for wake phrases."""

"""Listeners for free speech."""

"""Finds plugins, and keeps each running in a process of its own."""

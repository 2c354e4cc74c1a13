"""Servers for other people's protocols."""

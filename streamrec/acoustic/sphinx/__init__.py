"""Readers of the CMU Sphinx acoustic model files."""

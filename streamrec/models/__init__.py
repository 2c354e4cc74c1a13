"""Whole models: an acoustic model with its pronunciations and its language."""

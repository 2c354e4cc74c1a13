"""Fitting a Sphinx model to one voice."""

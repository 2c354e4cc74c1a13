"""Scorers, and the model files they read."""

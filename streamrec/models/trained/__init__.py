"""The acoustic models that `train` makes."""

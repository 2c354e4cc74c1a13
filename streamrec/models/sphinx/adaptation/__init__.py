"""Fits a model to a speaker: VTLN, fMLLR, MLLR and MAP."""

"""The one beam search, its graph and its backtrack tree."""

"""CMU Sphinx models: their files, their scorer and their adaptation to a speaker."""

"""The names of a house, as Home Assistant has them: fetched, followed and kept."""

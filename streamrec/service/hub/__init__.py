"""Merges the events of many daemons into one stream."""

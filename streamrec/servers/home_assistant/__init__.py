"""Fetches the names of a house from Home Assistant, follows their changes, and stores them."""

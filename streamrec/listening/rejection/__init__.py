"""Decides whether words were really said, by weighing them against background models."""

"""The word detector, which lets the search sleep in silence."""

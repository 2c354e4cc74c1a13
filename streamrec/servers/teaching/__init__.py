"""Collecting examples of the user's words: from the terminal, a web page and the daemon."""

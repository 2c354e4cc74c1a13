"""The daemon, its sockets and its plugins. Only `decoding` and `daemon` need a recognizer."""

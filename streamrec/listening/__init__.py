"""The stream of sound, the listeners that make sense of it, and the engine that makes them."""

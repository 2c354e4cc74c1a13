"""ZeroMQ: endpoints, keys, publishing, replay, subscribing and control."""

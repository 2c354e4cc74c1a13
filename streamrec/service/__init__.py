"""The daemon and the hub, with their history, kept recordings, plugins and systemd unit."""

from live import room, sound  # noqa: F401

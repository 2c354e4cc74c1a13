"""What all tables of `config.toml` have in common."""

import msgspec

PATH = {"path": True}
"""`Meta(extra=PATH)` marks a path. In a file, a path is relative to that file's folder."""

NAME_OR_PATH = {"path": "or name"}
"""Like `PATH`, but a bare name is a path only if something of that name lies beside the file."""


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of settings. Each field's `Meta` gives its limits and its description."""

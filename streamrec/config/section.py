"""What all tables of `config.toml` have in common."""

import msgspec

PATH = {"path": True}
"""As `Meta(extra=PATH)`: a path, which in a file is relative to that file's folder."""

NAME_OR_PATH = {"path": "or name"}
"""Like `PATH`, but a bare name is left alone unless it lies beside the file."""


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of settings. Each field's `Meta` gives its limits and its description."""

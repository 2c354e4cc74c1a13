"""What all tables of `config.toml` have in common."""

import msgspec


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of settings. Each field's `Meta` gives its limits and its description."""

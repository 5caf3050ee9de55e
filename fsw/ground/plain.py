"""Values and names in the plain forms that files and sockets take."""

import re
from typing import Any

LONGEST_SLUG = 60


def as_plain(value: Any) -> Any:
    """For a JSON encoder, in place of a value that it does not know."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def slug(name: str) -> str:
    """A config's name, as part of a file's name on any system."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:LONGEST_SLUG].strip("_-") or "run"

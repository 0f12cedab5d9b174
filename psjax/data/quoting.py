"""A user's labels and values, quoted for a message."""

from collections.abc import Iterable

from psjax.core.display import listing
from psjax.core.errors import visible

_LONGEST_QUOTE = 60


def quoted(text: object) -> str:
    """A user's text in quotes, cut short if long and with control characters escaped."""
    words = str(text)
    short = words if len(words) <= _LONGEST_QUOTE else words[:_LONGEST_QUOTE] + "..."
    return '"' + visible(short.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def quoted_list(texts: Iterable[object], most: int = 8) -> str:
    """A user's texts, each in quotes, as a list for a sentence that names no more than `most` of them."""
    return listing(map(quoted, texts), most)

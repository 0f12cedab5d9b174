"""The user's name for the unit of analysis, such as "centre", put in place of "trial" in psjax's own sentences."""

import dataclasses
import functools
import re
from collections.abc import Iterable

_TRIAL = r"(?P<article>\b[Aa] )?\b(?P<trial>[Tt]rial)(?P<plural>s)?\b"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
# These are about a trial as a whole, whatever the unit.
_FIXED = ("next trial", "one randomised trial")


class Verbatim(str):
    """Text that is someone else's, such as the title of a paper, and is never reworded."""


@dataclasses.dataclass(frozen=True)
class Unit:
    """A name for the unit, and the user's `texts`, such as labels, in which the word "trial" must stay."""

    name: str = "trial"
    texts: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str | None, texts: Iterable[str]) -> "Unit":
        """The unit of that name, or the trial if there is none."""
        kept = {text for text in texts if re.search(_TRIAL, text)} if name else ()
        return cls(name or "trial", tuple(sorted(kept, key=lambda text: (-len(text), text))))

    @property
    def plural(self) -> str:
        """The name's plural, by the regular rules of English."""
        if re.search("[^aeiou]y$", self.name):
            return f"{self.name[:-1]}ies"
        return self.name + ("es" if self.name.endswith(("s", "x", "z", "ch", "sh")) else "s")

    @functools.cached_property
    def _pattern(self) -> re.Pattern[str]:
        names = [form for name in (self.plural, self.name) for form in (name, _capitalised(name))]
        kept = "|".join(map(re.escape, (*self.texts, *_FIXED, *(name for name in names if re.search(_TRIAL, name)))))
        return re.compile(rf"(?P<kept>{_QUOTED}|(?:\b[Aa] )?(?<!\w)(?:{kept})(?!\w))|(?:randomised )?{_TRIAL}")

    def __call__(self, text: str) -> str:
        """Some text with the unit's name in it. Doing so twice changes nothing more."""
        if self.name == "trial" or isinstance(text, Verbatim):
            return text
        return self._pattern.sub(self._replace, text)

    def _replace(self, match: re.Match[str]) -> str:
        if match["kept"]:
            return match[0]
        name = self.plural if match["plural"] else self.name
        article = match["article"] and match["article"][0] + ("n " if re.match("(?i)[aeio]|u(?!ni)", name) else " ")
        return (article or "") + (_capitalised(name) if match["trial"][0] == "T" else name)


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]

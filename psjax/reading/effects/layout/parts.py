"""Finding the columns that go with an estimate and were not named: its error, limits, p-value and confidence level."""

import re
from collections.abc import Collection, Sequence

from psjax.core.errors import DataError
from psjax.data.quoting import quoted_list
from psjax.reading.cells.values import name_key
from psjax.reading.effects.layout.headers import names_o_minus_e, variable_in
from psjax.reading.effects.levels import level_between
from psjax.reading.wording import option

# What goes before or after an estimate's name, or stands alone after its column, in the name of each part's column.
_WORDS = {
    "se": "sei?|secoef|stderr(?:or)?|standarderror|selog|logse",
    "logrank_variance": "(?:v|var|variance)(?:of)?oe|oe(?:v|var|variance)|logrank(?:v|var|variance)",
    "variance": "var|variance|vi",
    "lower": r"(?:\d{2,4})?(?:ci)?(?:lower|low|lo|lcl|lci|ll|lb)(?:\d{2,4})?(?:ci)?|conflow",
    "upper": r"(?:\d{2,4})?(?:ci)?(?:upper|high|hi|up|ucl|uci|ul|ub)(?:\d{2,4})?(?:ci)?|confhigh",
    "interval": r"(?:(?:one|two)sided)?(?:\d{2,4})?(?:ci|cri|interval)(?:\d\d)?(?:(?:one|two)sided)?",
    "p": r"(?:(?:one|two)sided)?(?:logrank)?p(?:val|value|z)?(?:(?:one|two)sided)?",
    "level": "(?:ci|conf|confidence)level|levelof(?:ci|confidence)|confidence",
}
# Statistics that a program prints between an estimate and its limits.
_PASSED_OVER = re.compile("z|statistic|oe|ominuse|expcoef")


def find_parts(names: Sequence[str], estimate: int, role: str, taken: Collection[int]) -> dict[str, int]:
    """The position of each part of an effect, such as "se": named after the estimate, or bare and following it."""
    stem, variable = name_key(names[estimate]), name_key(variable_in(names[estimate]))
    spellings = {stem, role, variable or stem, re.sub("^(hr|or|rr)|(hr|or|rr)$", "", stem) or stem}
    stems = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    keys = [name_key(re.sub(r"\.\d+$", "", name)) for name in names]  # pandas numbers a repeated name
    words = dict(_WORDS)
    statistics = [at for at, name in enumerate(names) if names_o_minus_e(name)]
    if any(at in (estimate, estimate + 1) or re.match(stems, keys[at]) for at in statistics):
        words["logrank_variance"] += f"|v|{words.pop('variance')}"

    free = [at for at in range(len(names)) if at not in taken and at != estimate]
    parts = _quantiles(names, [at for at in free if re.match(stems, keys[at])])
    for part, pattern in words.items():
        named = re.compile(rf"(?:{stems})(?:{pattern})|(?:{pattern})(?:log|ln)?(?:{stems})")
        matches = [at for at in free if named.fullmatch(keys[at]) and at not in parts.values()]
        if len(matches) > 1 and part != "p":
            raise DataError(
                f"{option(f'{role}_{part}')} could be any of {quoted_list(names[at] for at in matches)}. Name one."
            )
        if len(matches) == 1:
            parts = {part: matches[0]} | parts

    for at in range(estimate + 1, len(names)):
        if at in parts.values() or (at in free and _PASSED_OVER.fullmatch(re.sub(f"^(?:{stems})", "", keys[at]))):
            continue
        following = _quantiles(names, [place for place in (at, at + 1) if place in free])
        if re.fullmatch(r"\d+conf", keys[at]) and keys[at + 1 : at + 2] == ["interval"]:  # as Stata heads its limits
            following = {"lower": at, "upper": at + 1}
        bare = next((part for part, pattern in words.items() if re.fullmatch(pattern, keys[at])), None)
        following = following or ({bare: at} if bare and at in free else {})
        if not following or following.keys() & parts.keys():
            break
        parts |= following
    return parts


def _quantiles(names: Sequence[str], places: Sequence[int]) -> dict[str, int]:
    """Neighbouring columns that are headed by the quantiles of a lower and an upper limit, such as 2.5% and 97.5%."""
    pairs = [at for at in places if at + 1 in places and level_between(names[at], names[at + 1])]
    return {"lower": pairs[0], "upper": pairs[0] + 1} if pairs else {}


def shared_level(names: Sequence[str], estimates: Collection[int]) -> int | None:
    """The one column of confidence levels that is for both effects, since it stands before or after them both."""
    places = [at for at, name in enumerate(names) if re.fullmatch(_WORDS["level"], name_key(name))]
    return places[0] if len(places) == 1 and not min(estimates) < places[0] < max(estimates) else None

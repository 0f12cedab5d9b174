"""Vetting of covariate formulas. formulaic evaluates a term as Python, so it gets only terms that pass.

A term may hold columns, numbers, arithmetic, comparisons and the functions listed here. Nothing else is looked up,
and the work that a formula can ask for is bounded.
"""

import ast
import dataclasses
import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from psjax.core.errors import DataError
from psjax.data.design import PARTS
from psjax.data.quoting import quoted
from psjax.reading.wording import option

MAX_COLUMNS = 200
"""The most columns that one formula's design matrix may have."""
_LONGEST, _HIGHEST_POWER, _LARGEST_OPTION, _MOST_TERMS = 2000, 6, 20, 5000
_PLAIN = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
FUNCTIONS = ("C", "I", *_PLAIN, "center", "scale", "poly", "bs", "cr")
_CALLED = {*FUNCTIONS, *(f"np.{name}" for name in _PLAIN)}
_SIZES, _PLACES = ("df", "degree"), ("knots", "lower_bound", "upper_bound")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_ALIAS = "column_{}_"


class _Refused(Exception):
    """Raised when a covariate formula is not allowed. The message completes "The formula ... "."""


@dataclasses.dataclass(frozen=True)
class Formula:
    """A covariate formula that has been parsed and found safe to evaluate.

    Attributes:
        text: As it was given.
        parsed: formulaic's form, in which a name between backticks has an alias.
        columns: The column that each name in `parsed` stands for.
        factors: The columns that it asks to be taken as levels, with C().
    """

    text: str
    parsed: Any
    columns: Mapping[str, str]
    factors: frozenset[str]

    def restored(self, name: str) -> str:
        """A term's name with the user's column names in place of their internal aliases."""
        return re.sub(_ALIAS.format(r"\d+"), lambda alias: self.columns.get(alias[0], alias[0]), name)


def as_formulas(given: object) -> dict[str, Formula]:
    """Parse `covariates=` to checked formulas for the "strata" and the "outcome"; empty without covariates."""
    texts = dict.fromkeys(PARTS, given) if given is None or isinstance(given, str) else given
    if not (isinstance(texts, Mapping) and set(texts) <= set(PARTS)) or any(
        not isinstance(text, str | None) for text in texts.values()
    ):
        raise DataError(
            f'{option("covariates")} was given {given!r}. Pass a formula, such as "age + C(stage)", or '
            '{"strata": formula, "outcome": formula}.'
        )
    if not any(texts.values()):
        return {}
    formulas = {part: checked((texts.get(part) or "").strip() or "1") for part in PARTS}
    return formulas if any(formula.columns for formula in formulas.values()) else {}


@functools.lru_cache(maxsize=32)
def checked(text: str) -> Formula:
    """Parse a covariate formula, or raise a `DataError` that says what in it is not allowed."""
    try:
        return _checked(text)
    except _Refused as refusal:
        raise DataError(f"The formula {quoted(text)} {refusal}.") from None


def _checked(text: str) -> Formula:
    import formulaic  # slow to import, and only covariates need it

    if len(text) > _LONGEST:
        raise _Refused(f"has over {_LONGEST:,} characters. Use fewer terms")
    names = dict.fromkeys(re.findall(r"`([^`]+)`", text))
    aliases = {name: _ALIAS.format(place) for place, name in enumerate(names)}
    # formulaic then never sees a backtick, so what it evaluates is exactly what is checked below.
    plain = re.sub(r"`([^`]+)`", lambda name: f" {aliases[name[1]]} ", text).strip().removeprefix("~")
    if "~" in plain:
        raise _Refused('has a left-hand side. Give only the covariates, as in "age + C(stage)"')
    if stray := re.search(r"[`\\]", plain):
        raise _Refused(f"has a stray {stray[0]}. Remove it")
    _check_size(plain)
    try:
        parsed = formulaic.Formula(plain)
        factors = [factor for term in parsed for factor in term.factors]
    except Exception as error:  # formulaic and Python's parser raise many kinds
        reason = "it has a |" if isinstance(error, AttributeError) else re.split(r"\.(?:\s|$)|\n", str(error))[0]
        raise _Refused(
            f"cannot be read ({reason}). Join terms with +, and put backticks around a name with a space or a sign"
        ) from None
    if not any(str(term) == "1" for term in parsed):
        raise _Refused("removes the intercept, which each stratum has. Leave out the 0 or the - 1")
    is_factor: dict[str, bool] = {}
    for factor in factors:
        kind = factor.eval_method.value
        for name, is_level in _uses(factor.expr) if kind == "python" else [(factor.expr, False)] * (kind == "lookup"):
            is_factor[name] = is_factor.get(name, False) or is_level
    original = {alias: name for name, alias in aliases.items()}
    columns = {name: original.get(name, name) for name in is_factor}
    return Formula(text, parsed, columns, frozenset(columns[name] for name in is_factor if is_factor[name]))


def _check_size(text: str) -> None:
    """Refuse a formula that could expand to too many terms, before the parser multiplies out its products."""
    try:
        terms = _most_terms(ast.parse(re.sub(r"[\w.]+", _atom, _as_python(text)).strip(), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        # It is probably no formula either. This bound is cruder.
        crossings = len(re.findall(r"[*:/]|%in%", text))
        terms = math.inf if re.search(r"\*\*|\^", text) else len(re.findall(r"[\w.]+", text)) * 2.0**crossings
    if terms > _MOST_TERMS:
        raise _Refused(f"could have over {_MOST_TERMS:,} terms once multiplied out. Use fewer interactions")


def _atom(word: re.Match[str]) -> str:
    return word[0] if re.fullmatch("[0-9]{1,3}", word[0]) else "x"


def _as_python(text: str) -> str:
    return text.replace("^", "**").replace(":", "@").replace("%in%", "/").replace("#", "")


def _most_terms(node: ast.expr) -> float:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _most_terms(left) + _most_terms(right)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power <= _HIGHEST_POWER:
            if (terms := _most_terms(left)) == 1:
                raise _Refused(
                    "raises one term to a power, which in a formula changes nothing. For a square, write I(x**2)"
                )
            return min(terms, _MOST_TERMS + 1) ** power
        case ast.BinOp(_, ast.Pow()):
            return math.inf
        case ast.BinOp(left, ast.MatMult(), right):
            return _most_terms(left) * _most_terms(right)
        case ast.BinOp(left, _, right):
            return (_most_terms(left) + 1) * (_most_terms(right) + 1) - 1
        case ast.UnaryOp(_, operand):
            return _most_terms(operand)
    return 1.0


def _uses(code: str) -> list[tuple[str, bool]]:
    """The columns that a formula's Python term refers to, each with whether it is treated as a factor."""
    try:
        return list(_walk(ast.parse(code.strip(), mode="eval").body))
    except (SyntaxError, RecursionError):
        raise _Refused(f"has the term {quoted(code)}, which cannot be read. Correct it") from None


def _walk(node: ast.expr) -> Iterator[tuple[str, bool]]:
    match node:
        case ast.Name(name) if not name.startswith("__"):
            yield name, False
        case ast.Constant(int() | float()):
            pass
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            yield from _walk(operand)
        case ast.BinOp(left, ast.Pow(), right) if _is_number(right, _HIGHEST_POWER) and list(_walk(left)):
            yield from _walk(left)  # a column, so that the power is taken in floating point
        case ast.BinOp(left, ast.Add() | ast.Sub(), right) if _is_truth(left) and _is_truth(right):
            raise _Refused("adds comparisons, which would be taken as or. To count them, multiply each by 1")
        case ast.Call(ast.Name("C"), [_, ast.Call(_, [ast.Constant(int() | float() as level)])]):
            raise _Refused(f'names the level {level} without quotes. Write "{level}"')
        case ast.BinOp(left, operator, right) if isinstance(operator, _ARITHMETIC):
            yield from (*_walk(left), *_walk(right))
        case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
            yield name, True
        case ast.Compare(left, [operator], [right]) if isinstance(operator, _COMPARISONS):
            yield from (*_walk(left), *_walk(right))
        case ast.Call(ast.Name("C"), [ast.Name(name), *rest], []) if all(map(_names_a_reference, rest)):
            yield name, True
        case ast.Call(function, [first, *rest], keywords) if (
            ast.unparse(function) in _CALLED - {"C"}
            and len(rest) <= (ast.unparse(function) in ("poly", "bs", "cr"))
            and all(_is_number(size, _LARGEST_OPTION) for size in rest)
            and all(map(_is_option, keywords))
        ):
            yield from _walk(first)
        case _:
            raise _Refused(
                f"has {quoted(ast.unparse(node))}, which is not allowed. A term may hold columns, numbers, arithmetic, "
                f'comparisons and {", ".join(FUNCTIONS)}, as in C(stage, Treatment("II")) or bs(age, df=4). Compute '
                "anything else as a column first, and put backticks around a name with a dot"
            )


def _is_truth(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.Mult):
        return _is_truth(node.left) and _is_truth(node.right)
    return isinstance(node, ast.Compare) or (
        isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and any(map(_is_truth, node.args))
    )


def _is_number(node: ast.expr, largest: float) -> bool:
    value = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    return isinstance(value, ast.Constant) and isinstance(value.value, int | float) and value.value <= largest


def _is_option(keyword: ast.keyword) -> bool:
    if keyword.arg in _PLACES:
        values = keyword.value.elts if isinstance(keyword.value, ast.List | ast.Tuple) else [keyword.value]
        return len(values) <= _LARGEST_OPTION and all(_is_number(value, math.inf) for value in values)
    if keyword.arg in _SIZES:
        return _is_number(keyword.value, _LARGEST_OPTION)
    return ast.unparse(keyword) == "constraints='center'"


def _names_a_reference(node: ast.expr) -> bool:
    """Whether an argument of C() sets a reference level, as Treatment("II") and contr.treatment(base="II") do."""
    match node:
        case ast.Call(function, [ast.Constant(str())], []) | ast.Call(
            function, [], [ast.keyword("base" | "reference", ast.Constant(str()))]
        ):
            return ast.unparse(function) in ("Treatment", "contr.treatment")
    return False

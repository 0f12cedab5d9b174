"""Vetting of covariate formulas. formulaic evaluates a term as Python, so it gets only terms that pass.

A term may hold columns, numbers, arithmetic, comparisons and the functions listed here. Nothing else is looked up,
and the work that a formula can ask for is bounded.
"""

import ast
import dataclasses
import functools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from psjax.core.errors import DataError
from psjax.data.design import PARTS
from psjax.data.quoting import quoted
from psjax.reading.wording import option

MAX_COLUMNS = 200
"""The most columns that one formula's design matrix may have."""
_LONGEST, _HIGHEST_POWER, _LARGEST_OPTION, _MOST_TERMS = 2000, 6, 20, 5000
_PLAIN = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
_STATEFUL = ("center", "scale", "poly", "bs", "cr")
FUNCTIONS = ("C", "I", *_PLAIN, *_STATEFUL)
_CALLED = {*FUNCTIONS, *(f"np.{name}" for name in _PLAIN)}
_SIZES, _PLACES = ("df", "degree"), ("knots", "lower_bound", "upper_bound")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_ALIAS = "column_{}_"
_CALL_ALIAS = "__{}_{}_"
_HYPHEN = "If a column's name has a hyphen, put backticks around it, as in `stage-N`"


class _Refused(Exception):
    """Raised when a covariate formula is not allowed. The message completes "The formula ... "."""


class Call(NamedTuple):
    """A call of a stateful transform: the function's name, and the call's text, under which its state is saved."""

    function: str
    text: str


@dataclasses.dataclass(frozen=True)
class Formula:
    """A covariate formula that has been parsed and found safe to evaluate.

    Attributes:
        text: As it was given.
        parsed: formulaic's form, in which a name between backticks has an alias, as has a stateful transform.
        columns: The column that each name in `parsed` stands for.
        factors: The columns that it asks to be taken as levels, with C().
        calls: The call that each alias of a stateful transform in `parsed` stands for.
    """

    text: str
    parsed: Any
    columns: Mapping[str, str]
    factors: frozenset[str]
    calls: Mapping[str, Call]

    def restored(self, name: str) -> str:
        """A term's name with the user's names of columns and transforms in place of their internal aliases."""
        name = with_transform_names(name)
        return re.sub(_ALIAS.format(r"\d+"), lambda alias: self.columns.get(alias[0], alias[0]), name)


def with_transform_names(term: str) -> str:
    """A parsed term's text with each stateful transform's name in place of its alias."""
    return re.sub(_CALL_ALIAS.format(f"({'|'.join(_STATEFUL)})", r"\d+"), r"\1", term)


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
def checked(text: str, *, fitted: bool = False) -> Formula:
    """Parse a covariate formula, or raise a `DataError` that says what in it is not allowed.

    A formula that was already `fitted` need only be safe: a column that it dropped is not in its model either.
    """
    try:
        return _checked(text, fitted)
    except _Refused as refusal:
        raise DataError(f"The formula {quoted(text)} {refusal}.") from None


def _checked(text: str, fitted: bool) -> Formula:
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
        raise _Refused(
            f"removes the intercept, which each stratum has. {_HYPHEN}; otherwise leave out the 0 or the - 1"
        )
    is_factor: dict[str, bool] = {}
    for factor in factors:
        for name, is_level in _uses(factor):
            is_factor[name] = is_factor.get(name, False) or is_level
    original = {alias: name for name, alias in aliases.items()}
    columns = {name: original.get(name, name) for name in is_factor}
    if not fitted and (lost := _subtracted(plain, columns)) is not None:
        raise _Refused(
            f"would drop {quoted(original.get(lost, lost))}, since a hyphen subtracts a term. {_HYPHEN}; to do "
            "without a column, leave it out"
        )
    parsed, calls = _with_call_aliases(parsed)
    return Formula(text, parsed, columns, frozenset(columns[name] for name in is_factor if is_factor[name]), calls)


def _subtracted(plain: str, in_use: Collection[str]) -> str | None:
    """The first name that a formula drops, or that it subtracts before it has it, as in stage-N; None if none."""
    from formulaic.parser.algos import tokenize

    named: set[str] = set()
    tokens: list[Any] = list(tokenize(plain))
    for place, token in enumerate(tokens):
        if token.kind.value in ("operator", "context"):
            continue
        before = tokens[place - 1]
        follows_hyphen = place > 0 and before.kind.value == "operator" and before.token.count("-") % 2 == 1
        if token.kind.value == "value" and follows_hyphen and plain[token.source_start - 1] == "-":
            return token.token  # as in week-0, which would be week and the intercept
        for name, _ in _uses(token.to_factor()):
            if name not in in_use or (follows_hyphen and name not in named):
                return name
            named.add(name)
    return None


def _with_call_aliases(parsed: Any) -> tuple[Any, dict[str, Call]]:
    """A parsed formula with an alias for each distinct call of a stateful transform, and the calls by alias.

    formulaic would keep the state of only one of two equal calls in a term, and would learn it without the counts.
    """
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    aliases: dict[Call, str] = {}

    def aliased(factor: Any) -> Any:
        if factor.eval_method.value != "python":
            return factor
        tree = ast.parse(factor.expr.strip(), mode="eval")
        # The walk reaches a call before those within it, so that each is known by its text as written.
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _STATEFUL:
                call = Call(node.func.id, ast.unparse(node))
                node.func.id = aliases.setdefault(call, _CALL_ALIAS.format(call.function, len(aliases)))
        return Factor(ast.unparse(tree), eval_method="python")

    terms = [Term(map(aliased, term.factors)) for term in parsed]
    return Formula(terms), {alias: call for call, alias in aliases.items()}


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


def _uses(factor: Any) -> list[tuple[str, bool]]:
    """The columns that one of formulaic's factors refers to, each with whether it is taken as levels."""
    kind, code = factor.eval_method.value, factor.expr
    if kind != "python":
        return [(code, False)] if kind == "lookup" else []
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

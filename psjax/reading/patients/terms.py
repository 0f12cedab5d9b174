"""A formula's design matrix, by formulaic: learned from the patients read, and applied to any others."""

import functools
import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.core.errors import DataError, visible
from psjax.data.design import Terms
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.table import ByRow
from psjax.reading.formulas import MAX_COLUMNS, Formula, checked, with_transform_names
from psjax.reading.patients.covariates import Covariate
from psjax.reading.patients.transforms import State, apply_transform

Matrix = Float[np.ndarray, "row term"]
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "log1p": np.log1p}  # formulaic has the rest
_COLLINEAR = 1e-6  # the part of a column's spread that the others must leave unexplained


def learn_terms(formula: Formula, covariates: Mapping[str, Covariate], weight: ByRow) -> tuple[Terms, Matrix]:
    """A formula's terms as learned from these rows, and their design matrix, centred and scaled."""
    state: dict[str, State] = {call.text: {} for call in formula.calls.values()}
    names, columns = _evaluate(formula, covariates, len(weight), state, weight)
    centre = weight @ columns / weight.sum()
    scale = np.sqrt(weight @ (columns - centre) ** 2 / weight.sum())
    if (flat := ~(scale > 1e-12 * abs(centre)) | (np.ptp(columns, axis=0) == 0)).any():
        raise DataError(
            f"In the formula {quoted(formula.text)}, {quoted_list(np.array(names)[flat])} is the same for every "
            "patient. Leave it out, or merge the levels that never occur together."
        )
    standard = (columns - centre) / scale
    _check_independent(formula, names, standard)
    return Terms(formula.text, names, centre, scale, json.dumps(state, default=lambda array: array.tolist())), standard


def apply_terms(terms: Terms, covariates: Mapping[str, Covariate], n_rows: int) -> Matrix:
    """The design matrix of learned terms for new rows. The formula is vetted again, as it may come from a file."""
    formula, state = checked(terms.formula, fitted=True), json.loads(terms.state, object_hook=_as_state)
    if all(state.get(call.text) for call in formula.calls.values()):
        names, columns = _evaluate(formula, covariates, n_rows, state, None)
        if len(names) == len(terms.names):
            return (columns - terms.centre) / terms.scale
    raise DataError(f"The formula {quoted(terms.formula)} no longer gives the same columns. Run the analysis again.")


def _as_state(part: dict[str, Any]) -> State:
    """Restore the arrays and integer keys of formulaic's transform state, which JSON does not keep."""
    arrays = {key: np.array(value) if isinstance(value, list) else value for key, value in part.items()}
    return {int(key) if key.isdigit() else key: value for key, value in arrays.items()}


def _evaluate(
    formula: Formula, covariates: Mapping[str, Covariate], n_rows: int, state: dict[str, State], weight: ByRow | None
) -> tuple[tuple[str, ...], Matrix]:
    """A formula's column names and design matrix. Given the rows' `weight`, its transforms first fill `state`."""
    from formulaic import ModelSpec

    if not formula.columns:
        return (), np.empty((n_rows, 0))
    _check_width(formula, covariates)
    frame = pd.DataFrame({name: _as_series(covariates[column]) for name, column in formula.columns.items()})
    spec = ModelSpec(formula=formula.parsed, na_action="ignore", output="numpy")
    transforms = {
        alias: functools.partial(apply_transform, call, state[call.text], weight)
        for alias, call in formula.calls.items()
    }
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = spec.get_model_matrix(frame, context=_FUNCTIONS | transforms)
        columns = np.asarray(matrix, np.float64)[:, 1:]
    except MemoryError:
        raise
    except Exception as error:  # whatever a transform raises
        reason = formula.restored(str(error).splitlines()[0].rstrip("."))
        raise DataError(
            f"The formula {quoted(formula.text)} cannot be computed for these rows ({reason}). Arithmetic needs a "
            "column of numbers, and a spline values within the range that was read."
        ) from None
    names = tuple(visible(_plainly(formula.restored(name))) for name in matrix.model_spec.column_names[1:])
    if (broken := ~np.isfinite(columns)).any():
        place = int(broken.any(axis=0).argmax())
        raise DataError(
            f"The term {quoted(names[place])} is not a finite number in {broken[:, place].sum():,} rows, as the "
            "logarithm of zero is not. Change the formula, or correct those values."
        )
    return names, columns


def _as_series(covariate: Covariate) -> Any:
    values, levels = covariate
    return values if levels is None else pd.Categorical.from_codes(values.astype(int), pd.Index(levels, object))


def _plainly(name: str) -> str:
    """Shorten formulaic's name of a design column, as from C(stage)[T.II] to stage[II]."""
    return re.sub(r"C\(([^(),]+)(?:,.*?\))?\)\[", r"\1[", name).replace("[T.", "[")


def _check_width(formula: Formula, covariates: Mapping[str, Covariate]) -> None:
    """Refuse a formula with too many design columns before they are made; interactions multiply factor levels."""

    def width(expression: str) -> int:
        covariate = covariates.get(formula.columns.get(re.sub(r"^C\((\w+).*", r"\1", expression), ""))
        if re.match(r"(bs|cr|poly)\(", with_transform_names(expression)):
            return max([3, expression.count(","), *map(int, re.findall(r"(?:df=|degree=|, )(\d\d?)[,)]", expression))])
        return max(len(covariate.levels) - 1, 1) if covariate and covariate.levels else 1

    total = sum(np.prod([float(width(factor.expr)) for factor in term.factors]) for term in formula.parsed) - 1
    if total > MAX_COLUMNS:
        raise DataError(
            f"The formula {quoted(formula.text)} gives about {total:,.0f} columns, and the limit is {MAX_COLUMNS}. Use "
            "fewer terms, or fewer levels."
        )


def _check_independent(formula: Formula, names: tuple[str, ...], standard: Matrix) -> None:
    """Refuse a collinear design matrix, naming the first dependent column and those that it follows from."""
    tall = np.pad(standard, ((0, max(len(names) - len(standard), 0)), (0, 0)))
    triangle = np.asarray(np.linalg.qr(tall, mode="r"))
    left = abs(np.diag(triangle)) / np.linalg.norm(standard, axis=0)
    if (left < _COLLINEAR).any():
        place = int((left < _COLLINEAR).argmax())
        weights = np.linalg.solve(triangle[:place, :place], triangle[:place, place])
        raise DataError(
            f"The formula {quoted(formula.text)} has collinear columns: {quoted(names[place])} follows exactly from "
            f"{quoted_list(np.array(names[:place])[abs(weights) > 1e-4])}, so their effects cannot be told apart. "
            + ('Give cr the option constraints="center".' if "cr(" in names[place] else "Leave one of them out.")
        )

"""`Predictors`: the design matrix of a working model, with an intercept for each trial that takes no column."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from psjax.model.families.family import ByRow

# Each trial's intercept is shrunk toward the common one as by a normal prior with this standard deviation. That is
# worth about one patient, and keeps the intercept finite in a small centre.
_TRIAL_SPREAD = 2.5
_ALIASED = 1e-9


class Predictors(NamedTuple):
    """An intercept and some terms, followed by an indicator for each of `n_trials` trials if there are several."""

    terms: Float[np.ndarray, "row term"]
    trial: Int[np.ndarray, " row"]
    n_trials: int

    @classmethod
    def of(cls, trial: Int[np.ndarray, " row"], *terms: Float[np.ndarray, "row ..."]) -> "Predictors":
        """The predictors of rows in these trials: an intercept, and then any terms in the order given."""
        several = trial.min() < trial.max()
        return cls(np.column_stack([np.ones(len(trial)), *terms]), trial, int(several * (trial.max() + 1)))

    @property
    def n_terms(self) -> int:
        """The number of terms, other than the intercepts."""
        return self.terms.shape[1] - 1

    @property
    def penalty(self) -> Float[np.ndarray, " column"]:
        """The precision with which each coefficient is shrunk toward zero."""
        return np.repeat([0, _TRIAL_SPREAD**-2], [self.terms.shape[1], self.n_trials])

    def without_terms(self) -> "Predictors":
        """The predictors of a model that has only the intercepts, for the same rows."""
        return self._replace(terms=self.terms[:, :1])

    def take(self, rows: Any) -> "Predictors":
        """The rows that an index, a slice or a mask picks."""
        return Predictors(self.terms[rows], self.trial[rows], self.n_trials)

    def times(self, coefficients: Float[np.ndarray, "column ..."]) -> Float[np.ndarray, "row ..."]:
        """The matrix times some coefficients."""
        of_terms, of_trials = coefficients[: self.terms.shape[1]], coefficients[self.terms.shape[1] :]
        return self.terms @ of_terms + (of_trials[self.trial] if self.n_trials else 0)

    def sums(self, values: Float[np.ndarray, "row ..."]) -> Float[np.ndarray, "column ..."]:
        """The transposed matrix times some values."""
        return np.concatenate([self.terms.T @ values, self._by_trial(values)])

    def information(self, weight: ByRow) -> Float[np.ndarray, "column column"]:
        """The matrix of weighted sums of squares and products."""
        left = self.sums(self.terms * weight[:, None])
        by_trial = left[self.terms.shape[1] :]
        return np.hstack([left, np.vstack([by_trial.T, np.diag(by_trial[:, 0])])])

    def varying(self, weight: ByRow) -> Bool[np.ndarray, " column"]:
        """Which columns can be estimated: all but any term that the earlier ones determine in these rows."""
        squares = (self.terms.T * weight) @ self.terms
        kept, smallest = np.ones(len(squares) + self.n_trials, bool), _ALIASED * weight.sum()
        for place in range(len(squares)):
            kept[place] = squares[place, place] > smallest
            if kept[place]:
                squares = squares - np.outer(squares[place], squares[place]) / squares[place, place]
        return kept

    def _by_trial(self, values: Float[np.ndarray, "row ..."]) -> Float[np.ndarray, "trial ..."]:
        if not self.n_trials:
            return values[:0]
        rows = np.arange(len(self.trial))
        return scipy.sparse.csr_array((np.ones(len(rows)), (self.trial, rows)), (self.n_trials, len(rows))) @ values

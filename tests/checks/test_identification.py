import numpy as np
import pytest
from support import MONOTONE, PAPER, PAPER_DELTA, PAPER_PI, plain_cells

import psjax as ps


def test_two_trials_cannot_identify_the_non_monotone_model():
    result = ps.identification(ps.Model(), ps.Params(PAPER_PI[:2], PAPER_DELTA))
    assert (result.identified, result.rank, result.n_parameters) == (False, 12, 14)
    assert result.unidentified and "NOT locally identified" in str(result)


def test_the_papers_three_trials_can():
    result = ps.identification(ps.Model(), PAPER)
    assert (result.identified, result.rank, result.n_parameters, result.unidentified) == (True, 17, 17, ())
    # The same singular values from finite differences of an independent formula, in another basis.
    basis = np.linalg.svd(np.ones((1, 4)))[2][1:]

    def cells(x):
        return plain_cells(PAPER_PI + x[:9].reshape(3, 3) @ basis, PAPER_DELTA + x[9:].reshape(2, 4)).ravel()

    jacobian = np.array([(cells(step) - cells(-step)) / 2e-6 for step in 1e-6 * np.eye(17)])
    np.testing.assert_allclose(result.singular_values, np.linalg.svd(jacobian)[1], rtol=1e-6)


@pytest.mark.parametrize(("truth", "monotone"), [(PAPER, False), (MONOTONE, True)])
def test_copies_of_one_trial_cannot(truth, monotone):
    result = ps.identification(ps.Model(monotone=monotone), ps.Params(truth.pi[[0, 0, 0]], PAPER_DELTA))
    assert not result.identified and "helped" in result.unidentified_effects


def test_assumption_4_names_the_arm_that_is_lost():
    same_ratio = ps.Params([[0.4, 0.2, 0.4, 0], [0.2, 0.1, 0.7, 0], [0.6, 0.3, 0.1, 0]], PAPER_DELTA)
    result = ps.identification(ps.Model(monotone=True), same_ratio)
    assert (result.assumption_4a, result.assumption_4b, result.rank) == (False, True, 11)
    assert result.unidentified == ("delta[z=1, always]", "delta[z=1, helped]")
    assert result.unidentified_effects == ("always", "helped")


def test_the_boundary_is_not_mistaken_for_lost_rank():
    delta = PAPER_DELTA.copy()
    delta[0, 1], delta[1, 0] = 0, 1
    result = ps.identification(ps.Model(), ps.Params(PAPER_PI, delta))
    assert result.identified and result.on_boundary


def test_an_absent_stratum_has_no_identified_effect():
    assert "harmed" in ps.identification(ps.Model(), MONOTONE).unidentified_effects


def test_exclusion_identifies_a_single_monotone_trial():
    params = ps.Params([[0.2, 0.5, 0.3, 0]], [[0.5, 0.3, 0.1, 0.5], [0.5, 0.7, 0.1, 0.5]])
    result = ps.identification(ps.Model(monotone=True, exclusion=True), params)
    assert result.identified and result.n_parameters == 6


def test_points_outside_the_model_are_refused():
    with pytest.raises(ps.IdentificationError, match="sigma=0"):
        ps.identification(ps.Model(sigma=0.2), PAPER)
    with pytest.raises(ValueError, match="harmed share"):
        ps.identification(ps.Model(monotone=True), PAPER)
    with pytest.raises(ValueError, match="sums to"):
        ps.identification(ps.Model(), ps.Params(PAPER_PI / 2, PAPER_DELTA))

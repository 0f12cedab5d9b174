"""What a saved analysis of patients gives, and what it does not hold."""

import dataclasses
import json

import h5py
import numpy as np
import pandas as pd
import pytest
from support import saved_result

import psjax as ps
from psjax.core.display import as_text, interval


@pytest.fixture(scope="module")
def analysis():
    return saved_result("patients_v2")


@pytest.fixture(scope="module")
def with_rows():
    return saved_result("patient_rows_v2")


def test_rows_are_saved_only_on_request(with_rows, tmp_path):
    assert isinstance(with_rows.trials, ps.Patients) and len(with_rows.trials.to_frame()) == 600
    with_rows.save(tmp_path / "plain.nc")
    with h5py.File(tmp_path / "plain.nc") as file:
        shapes = []
        file.visititems(lambda _, member: shapes.append(getattr(member, "shape", ())))
        assert max(map(max, filter(None, shapes))) < 20 and len(file.attrs["psjax_result"]) < 6000
    plain = ps.load(tmp_path / "plain.nc")
    assert str(plain) == str(with_rows) and not hasattr(plain.trials, "to_frame")
    with pytest.raises(ps.DataError, match="save with patients=True"):
        ps.predictive_check(plain)
    with_rows.save(tmp_path / "rows.nc", patients=True)
    pd.testing.assert_frame_equal(ps.load(tmp_path / "rows.nc").trials.to_frame(), with_rows.trials.to_frame())


def test_without_rows_it_still_standardises_to_any_patients(analysis, with_rows):
    posterior, frame = analysis.posterior, with_rows.trials.to_frame()
    again, stored = (posterior.summary(scale="risk_ratio", over=over) for over in (frame, None))
    pd.testing.assert_frame_equal(again[["estimate", "lower", "upper"]], stored[["estimate", "lower", "upper"]])
    pd.testing.assert_frame_equal(posterior.shares(over=frame), posterior.shares())


def test_coefficients_are_for_one_unit_of_the_covariate(analysis):
    posterior = analysis.posterior
    slopes = posterior.draws["strata_slopes"].sel(strata_term="age")
    ages = saved_result("patient_rows_v2").trials.to_frame()["age"]
    expected = (slopes.sel(stratum="always") - slopes.sel(stratum="never")).median() / ages.std(ddof=0)
    assert posterior.coefficients().at[("strata", "always", "age"), "estimate"] == pytest.approx(float(expected))
    overall = (posterior.draws["composition"].sel(feature="age") * posterior.draws["share"]).sum("stratum")
    np.testing.assert_allclose(overall, ages.mean())


def test_the_verdict_says_what_identifies_each_effect_and_what_is_assumed(analysis):
    assert analysis.posterior.identified_by == {"always": "assumed", "helped": "assumptions", "never": "assumed"}
    codes = {each.code for each in (*analysis.verdict.coded_findings, *analysis.verdict.coded_caveats)}
    assert {"what_identifies", "effects_standardised", "missing_at_random", "table_beside"} <= codes
    assert "Who is in each stratum" in analysis.to_html() and json.dumps(analysis.to_dict(), allow_nan=False)


def test_a_tipping_point_is_the_nearer_on_either_side(analysis):
    curve = analysis.sensitivity["missing_outcome"]
    shift = curve.draws["missing_outcome"]
    ace = 0 * curve.draws["ace"] + shift.copy(data=[-0.1, 0.1, 0.3, 0.5, -0.1])  # crosses 0 at -1.5 and 1.83
    points = ps.tipping_points(dataclasses.replace(curve, draws=curve.draws.assign(ace=ace)))
    assert points.loc["helped_excludes_zero"].tolist() == [True, pytest.approx(-1.5)]


def test_a_small_effect_keeps_its_digits():
    assert interval(0.003, 0.00041, 0.0056) == "0.0030 (0.0004 to 0.0056)"
    assert interval(0.00003, -0.00001, 0.00008) == "0.000030 (-0.000010 to 0.000080)"
    table = pd.DataFrame({"estimate": [0.0003, 0.5, 0], "lower": [0.0001, 0.4, 0], "upper": [0.0005, np.nan, 0]})
    assert as_text([table]).split()[3:] == [
        "0",
        "0.00030",
        "0.00010",
        "0.00050",
        "1",
        "0.500",
        "0.400",
        "-",
        "2",
        "0.000",
        "0.000",
        "0.000",
    ]

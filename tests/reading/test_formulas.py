"""A formula gives the columns that it says, for new rows too, and is never code."""

import dataclasses
import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from reading.clinical import CASES, no_warning
from reading.test_patients import cohort

import psjax as ps
from psjax.data.cohort import Cohort, records_of
from psjax.reading.patients.population import population_of

FRAME = cohort().assign(**{"body mass": lambda table: 20 + table.index % 13, "ecog": lambda table: table.index % 3})
AGE, STAGE, MASS, ECOG = (FRAME[name].to_numpy() for name in ("age", "stage", "body mass", "ecog"))


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ age + log(`body mass`)", {"age": AGE, "log(body mass)": np.log(MASS)}),
        ("C(ecog)", {"ecog[1]": ECOG == 1, "ecog[2]": ECOG == 2}),
        ('C(stage, Treatment("II"))', {"stage[I]": STAGE == "I", "stage[III]": STAGE == "III"}),
        (
            "age * I(stage == 'I')",
            {"age": AGE, "I(stage == 'I')": STAGE == "I", "age:I(stage == 'I')": AGE * (STAGE == "I")},
        ),
        ("I((age / 10)**2) + sqrt(age)", {"I((age / 10) ** 2)": (AGE / 10) ** 2, "sqrt(age)": AGE**0.5}),
    ],
)
def test_the_columns_are_as_written_then_centred_and_scaled(formula, columns):
    patients = ps.Patients.from_frame(FRAME, covariates={"outcome": formula})
    expected = np.column_stack(list(columns.values())).astype(float)
    assert patients.design.outcome.names == tuple(columns) and not patients.design.strata.names
    np.testing.assert_allclose(
        records_of(patients).outcome, (expected - expected.mean(0)) / expected.std(0), atol=1e-12
    )


STATEFUL = [
    "bs(age, df=5)",
    "bs(age, 4, degree=1, lower_bound=0)",
    "bs(age, knots=[55, 70])",
    "poly(age, 3)",
    "cr(age, df=3, constraints='center')",
    "scale(age):stage + center(ecog)",
    "exp(scale(center(age)**2)) + I(center(`body mass`) > 0)",
    "poly(scale(log(age)), degree=2):center(ecog)",
    "scale(poly(age, 2))",
    "scale(bs(age, df=4))",
]
REPEATED = [
    "age + I(center(age) * center(age))",
    "I(scale(age) * scale(age) * scale(age)) + scale(age)",
    "I(center(scale(age) * scale(age)) * scale(age))",
    "I(poly(age, 2) * poly(age, 2))",
    "bs(center(age) * center(age), df=4)",
    "cr(scale(age) * abs(scale(age)), df=3, constraints='center')",
]


def with_terms(patients, **changes):
    """The patients' counts and design as a saved result has them, with its terms changed."""
    terms = dataclasses.replace(patients.design.strata, **changes)
    return Cohort(patients.cells, patients.labels, (), dataclasses.replace(patients.design, strata=terms))


@pytest.mark.parametrize("formula", STATEFUL + REPEATED)
def test_what_a_transform_learned_is_applied_to_other_rows(formula):
    patients = ps.Patients.from_frame(FRAME, covariates=formula)
    np.testing.assert_allclose(population_of(FRAME[:2], patients).strata, records_of(patients).strata[:2], atol=1e-10)


def test_a_transform_that_is_written_twice_is_learned_once():
    path, over = CASES / "endpoints" / "hyphen_name.csv", {"age": [45, 50, 80]}
    twice, once = (
        ps.read_patients(path, covariates=f"age + I(center(age) {end})") for end in ("* center(age)", "** 2")
    )
    assert twice.design.strata.names == ("age", "I(center(age) * center(age))")
    np.testing.assert_allclose(population_of(over, twice).strata, population_of(over, once).strata, atol=1e-12)


@pytest.mark.parametrize("formula", [formula.replace("`body mass`", "ecog") for formula in STATEFUL])
def test_the_state_that_formulaic_learns_and_earlier_versions_saved_gives_the_same_columns(formula):
    patients = ps.Patients.from_frame(FRAME, covariates=formula)
    state = formulaic.model_matrix(formula, FRAME.astype({"stage": "category"}), context={}).model_spec.transform_state
    saved = with_terms(patients, state=json.dumps(state, default=lambda array: array.tolist()))
    np.testing.assert_allclose(population_of(FRAME[:9], saved).strata, records_of(patients).strata[:9], atol=1e-9)
    with pytest.raises(ps.DataError, match="Run the analysis again"):
        population_of(FRAME, with_terms(patients, state="{}"))


COUNTED = FRAME[:120].assign(count=lambda table: 1 + (table.age > 70) * (table.index % 9))


def design_over_counted(frame, formula):
    return population_of(COUNTED, ps.Patients.from_frame(frame, covariates=formula)).strata


@pytest.mark.parametrize("formula", STATEFUL + REPEATED[:1])
def test_rows_with_counts_give_the_design_of_one_row_a_patient(formula):
    each = COUNTED.loc[COUNTED.index.repeat(COUNTED["count"])].drop(columns="count")
    np.testing.assert_allclose(design_over_counted(COUNTED, formula), design_over_counted(each, formula), atol=1e-8)


def test_transforms_take_fractional_and_huge_counts():
    formula = "bs(age, df=6) + exp(scale(ecog)) + poly(`body mass`, 2)"
    thirds = pd.concat([COUNTED.assign(count=COUNTED["count"] / 3)] * 3)
    np.testing.assert_allclose(design_over_counted(thirds, formula), design_over_counted(COUNTED, formula), atol=1e-8)
    large, huge = (design_over_counted(COUNTED.assign(count=COUNTED["count"] * n), formula) for n in (1e8, 1e12))
    np.testing.assert_allclose(large, huge, atol=1e-6)


def test_a_column_with_a_hyphen_needs_backticks():
    path = CASES / "endpoints" / "hyphen_name.csv"
    with pytest.raises(ps.DataError, match=r'would drop "N".*backticks'):
        ps.read_patients(path, covariates="age + stage + stage-N")
    assert "stage-N" in ps.read_patients(path, covariates="age + stage + `stage-N`").design.levels


@pytest.mark.parametrize(
    "formula",
    [
        "ecog + age-group",
        "ecog + age-ecog",
        "age-ecog + ecog",
        "ecog + age-0",
        "ecog + age-1",
        "age + ecog + ecog-2",
        "age - log(`body mass`)",
        "(age + ecog-ps)**2",
        "-ecog + age",
        "age - age",
    ],
)
def test_no_column_is_dropped_as_a_subtraction(formula):
    with pytest.raises(ps.DataError, match="backticks"):
        ps.Patients.from_frame(FRAME, covariates=formula)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("age*ecog - age:ecog", ("age", "ecog")),
        ("age*ecog-ecog", ("age", "age:ecog")),
        ("(age + ecog)**2 - (ecog:age)", ("age", "ecog")),
        ("age + ecog - age:ecog", ("age", "ecog")),
        ("I(age-ecog) + I(-ecog-1)", ("I(age - ecog)", "I(-ecog - 1)")),
    ],
)
def test_a_term_may_be_subtracted_while_its_columns_stay_in_use(formula, names):
    assert ps.Patients.from_frame(FRAME, covariates=formula).design.strata.names == names


def test_a_saved_formula_that_dropped_a_column_still_applies():
    patients = ps.Patients.from_frame(FRAME, covariates="age + stage")
    saved = with_terms(patients, formula="age + stage + stage-N")
    np.testing.assert_array_equal(population_of(FRAME, saved).strata, population_of(FRAME, patients).strata)


def shares(over, patients):
    weight = population_of(over, patients).weight.reshape(len(patients), -1).sum(axis=0)
    return weight / weight.sum()


def test_the_case_of_a_frequency_table_is_counted():
    patients = ps.read_patients(CASES / "endpoints" / "over_patients.csv", covariates="stage")
    with no_warning():
        assert shares(pd.read_csv(CASES / "endpoints" / "over_freq.csv"), patients) == pytest.approx([0.9, 0.05, 0.05])


def test_other_patients_have_their_counts_found_as_the_readers_find_them():
    patients, over = ps.Patients.from_frame(FRAME, covariates="age"), {"age": [50, 70]}
    with no_warning():
        assert shares(over | {"N patients": [3, 1], "n": [1, 2]}, patients) == pytest.approx([0.75, 0.25])
        assert shares(over | {"N": ["N0", "N2"]}, patients) == pytest.approx([0.5, 0.5])
    for columns, expected, said in [
        ({"frequency": [3, 1], "dose": [10, 20]}, 0.5, 'one patient, although column "frequency"'),
        ({"n": [3, 1]}, 0.5, 'one patient, although column "n"'),
        ({"count": [3, 1], "Freq": [1, 3]}, 0.75, 'counted by "count", although column "Freq"'),
    ]:
        with pytest.warns(ps.DataWarning, match=said):
            assert shares(over | columns, patients)[0] == pytest.approx(expected)


def test_other_patients_are_counted_by_the_column_that_counted_the_data():
    patients = ps.Patients.from_frame(COUNTED.rename(columns={"count": "n"}), covariates="age", count="n")
    with pytest.warns(ps.DataWarning, match='counted by "n", although column "Freq"'):
        assert shares({"age": [50, 70], "n": [3, 1], "Freq": [1, 3]}, patients) == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("name", ["N", "frequency"])
def test_a_covariate_that_is_named_like_a_count_is_none(name):
    patients = ps.Patients.from_frame(FRAME.rename(columns={"ecog": name}), covariates=name)
    with no_warning():
        assert shares({name: [0, 2]}, patients) == pytest.approx([0.5, 0.5])
        assert shares({name: [0, 2], "count": [3, 1]}, patients) == pytest.approx([0.75, 0.25])


ATTACKS = [
    "I(__import__('pathlib').Path('{path}').touch())",
    "{{open('{path}', 'w')}}",
    "I(eval(\"open('{path}', 'w')\"))",
    "np.save('{path}', age)",
    "I(age.to_csv('{path}'))",
    "I([open('{path}', 'w') for each in age])",
    "I((lambda: open('{path}', 'w'))())",
    "C(stage, open('{path}', 'w'))",
    "bs(age, df=open('{path}', 'w'))",
    "log(age, open('{path}', 'w'))",
    "I(f\"{{open('{path}', 'w')}}\")",
    "I(stage == '`') + I(open('{path}', 'w')) + I(stage == '`')",
    "`a`(open('{path}', 'w'))",
    "I(age if open('{path}', 'w') else age)",
    "I(9**9**9)",
    "I('a' * 999999999)",
    "poly(age, 99999999)",
    "(age + ecog)**40",
    "I(stage == '{{') + (age + ecog)**40 + I(stage == '}}')",
    "*".join(f"I(age + {n})" for n in range(30)),
]


@pytest.mark.parametrize("attack", ATTACKS, ids=range(len(ATTACKS)))
def test_a_formula_runs_no_code_from_a_keyword_or_a_saved_design(attack, tmp_path):
    formula = attack.format(path=(tmp_path / "made").as_posix())
    with pytest.raises(ps.DataError):
        ps.Patients.from_frame(FRAME, covariates=formula)
    honest = ps.Patients.from_frame(FRAME, covariates="age + ecog + stage")
    with pytest.raises(ps.DataError):
        population_of(FRAME, with_terms(honest, formula=formula))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ age", "has a left-hand side"),
        ("age - 1", "removes the intercept"),
        ("age +", "cannot be read"),
        ("age + age^2", r"write I\(x\*\*2\)"),
        ("I((age > 60) + (ecog > 0))", "multiply each by 1"),
        ("C(ecog, Treatment(2))", 'Write "2"'),
        ("cr(age, df=3)", 'constraints="center"'),
    ],
)
def test_a_slip_in_a_formula_gets_its_remedy(formula, message):
    with pytest.raises(ps.DataError, match=message):
        ps.Patients.from_frame(FRAME, covariates=formula)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"age": 60, "stage": "IV"}, 'level "IV", which none of the patients read has.*"I", "II" and "III"'),
        ({"age": [60, None], "stage": ["I", "I"]}, 'column "age" is missing in row 1'),
        ({"age": 60}, 'has no column "stage"'),
        ({"age": 60, "stage": "I", "trial": "C"}, '"C", which is none of the trials read'),
        (FRAME[:0], "has no patients"),
    ],
)
def test_other_patients_that_cannot_be_placed_are_refused(over, message):
    with pytest.raises(ps.DataError, match=message):
        population_of(over, ps.Patients.from_frame(FRAME, covariates="age + stage"))

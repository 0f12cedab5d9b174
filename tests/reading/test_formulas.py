"""A formula gives the columns that it says, for new rows too, and is never code."""

import dataclasses

import numpy as np
import pytest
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


@pytest.mark.parametrize(
    "formula",
    ["bs(age, df=5)", "poly(age, 3)", "cr(age, df=3, constraints='center')", "scale(age):stage + center(ecog)"],
)
def test_what_a_transform_learned_is_applied_to_other_rows(formula):
    patients = ps.Patients.from_frame(FRAME, covariates=formula)
    np.testing.assert_allclose(population_of(FRAME[:2], patients).strata, records_of(patients).strata[:2], atol=1e-10)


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
    design = dataclasses.replace(honest.design, strata=dataclasses.replace(honest.design.strata, formula=formula))
    with pytest.raises(ps.DataError):
        population_of(FRAME, Cohort(honest.cells, honest.labels, (), design))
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

"""The saved records of data, endpoints and models."""

from psjax.storage.schema.kinds import (
    ARRAY,
    ENDPOINT,
    FLAG,
    GROUP,
    NAMES,
    NULL,
    NUMBER,
    PEOPLE,
    SCORE,
    TEXT,
    VALUES,
    DictOf,
    ListOf,
    Record,
)

RECORDS = {
    "Message": Record("psjax.core.errors:Message", {"text": TEXT, "code": TEXT, "values": VALUES}),
    "Trials": Record("psjax:Trials", {"counts": ARRAY, "labels": NAMES, "notes": NAMES}),
    "Patients": Record("psjax:Patients", {"rows": GROUP, **PEOPLE}, attributes={"rows": "_rows"}, matrices=("rows",)),
    "Cohort": Record("psjax.data.cohort:Cohort", {"cells": ARRAY, **PEOPLE}),
    "Categories": Record(
        "psjax.model.families.ordinal:Categories", {**SCORE, "order": NAMES, "scores": ListOf(NUMBER)}
    ),
    "Scores": Record("psjax.model.families.continuous:Scores", SCORE),
    "Counts": Record("psjax.model.families.count:Counts", {**ENDPOINT, "per": (TEXT, NULL), "rate": NUMBER}),
    "Curves": Record(
        "psjax.model.families.survival:Curves",
        {
            **ENDPOINT,
            "assessed": (NUMBER, NULL),
            "end": NUMBER,
            "at": NUMBER,
            "scale": TEXT,
            "chosen": FLAG,
            **dict.fromkeys(("times", "clock", "grid", "observed"), ARRAY),
        },
    ),
    "Terms": Record(
        "psjax.data.design:Terms", {"formula": TEXT, "names": NAMES, "centre": ARRAY, "scale": ARRAY, "state": TEXT}
    ),
    "Design": Record(
        "psjax.data.design:Design",
        {
            "strata": "Terms",
            "outcome": "Terms",
            "levels": DictOf(TEXT, (NAMES, NULL)),
            "trial": (TEXT, NULL),
            "count": (TEXT, NULL),
        },
    ),
    "SpreadPrior": Record(
        "psjax.model.hierarchies.spread_prior:SpreadPrior", {"family": TEXT, "arguments": ListOf(NUMBER)}
    ),
    "Prior": Record(
        "psjax:Prior",
        {
            "strata": ListOf(NUMBER),
            "outcome": (TEXT, NULL),
            **dict.fromkeys(("between_trials", "departure", "direct"), (NUMBER, "SpreadPrior")),
            "association": ListOf(NUMBER),
            **dict.fromkeys(("dose", "selection"), NUMBER),
        },
    ),
    "Model": Record(
        "psjax:Model",
        {
            "monotone": FLAG,
            "sigma": NUMBER,
            "exclusion": FLAG,
            "prior": "Prior",
            "random_effects": FLAG,
            "one_sided": FLAG,
            "robust": FLAG,
        },
    ),
    "Params": Record(
        "psjax:Params", {"pi": ARRAY, "delta": ARRAY, "strata_slopes": (ARRAY, NULL), "outcome_slopes": (ARRAY, NULL)}
    ),
}

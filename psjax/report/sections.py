"""An analysis as titled paragraphs and tables, shared by the terminal, the notebook and the page."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from psjax.display import Block, listing, number, warning_blocks
from psjax.report.caveats import THRESHOLD
from psjax.report.evidence import Evidence, ModelResults
from psjax.report.verdict import Verdict
from psjax.report.wording import in_setting, strata_key, stratum_names
from psjax.surrogate.tipping import criteria_curve, tipping_points


class Section(NamedTuple):
    """A part of the report."""

    title: str
    blocks: list[Block]


def verdict_blocks(verdict: Verdict) -> list[Block]:
    """The verdict as text."""
    return [
        verdict.headline,
        *(f"- {text}" for text in verdict.findings),
        "Caveats:",
        *(f"- {text}" for text in verdict.caveats),
    ]


def sections(evidence: Evidence) -> list[Section]:
    """Everything after the verdict."""
    parts = {"Effects": _effects, "Checks": _checks, "Bounds": _bounds, "Sensitivity": _sensitivity}
    if evidence.options.assesses_surrogate:
        parts |= {"Surrogate criteria": _criteria, "Validation": _validation}
    reword, names = in_setting(evidence), stratum_names(evidence)

    def renamed(block: Block) -> Block:
        if isinstance(block, str):
            return reword(block)
        block = block.rename(columns=names)
        return block.rename(index=names, level="stratum") if "stratum" in block.index.names else block

    data = Section("Data", [*evidence.trials._blocks(), strata_key(evidence)])
    said = warning_blocks(evidence.main.posterior.warnings)  # among the caveats

    def blocks(make: Callable[[Evidence], list[Block]]) -> list[Block]:
        return [renamed(block) for block in make(evidence) if not (isinstance(block, str) and block in said)]

    return [data, *(Section(title, blocks(make)) for title, make in parts.items())]


def _effects(evidence: Evidence) -> list[Block]:
    blocks: list[Block] = []
    for key, results in sorted(evidence.models.items(), key=lambda item: item[0] != evidence.chosen):
        posterior, fit = results.posterior, results.fit
        table = posterior.summary().rename(columns={"estimate": "median"})
        text = (
            f"The {results.model.describe()}{' (used for the verdict)' * (key == evidence.chosen)}. Posterior medians"
        )
        text += " with 95% credible intervals"
        if fit:
            table = table.join(fit.summary().set_axis(["mle", "profile_lower", "profile_upper"], axis=1))
            text += f", then maximum likelihood with 95% profile intervals (log-likelihood {fit.log_likelihood:.3f}"
            text += f"; on the boundary: {listing(fit.boundary, 3)})" if fit.on_boundary else ")"
        sizes = posterior.draws.sizes
        text += (
            f". {sizes['chain'] * sizes['draw']:,} {posterior.method.upper()} draws, {posterior.divergences} divergent."
        )
        blocks += [text, table]
    return blocks


def _model_checks(results: ModelResults) -> dict[str, str]:
    test, rank = results.goodness, results.identification
    lines = {}
    if test and rank:
        lines["G2 (degrees of freedom)"] = f"{test.statistic:.2f} ({test.df})"
        lines["p by chi-square"] = f"{test.p_value:.3f}"
        lines["p by bootstrap"] = f"{test.bootstrap_p_value:.3f}"
        lines["Jacobian rank"] = f"{rank.rank} of {rank.n_parameters}"
        lines["smallest singular value"] = f"{rank.singular_values[-1]:.2g}"
        if results.model.monotone:
            lines["Assumption 4(a), 4(b)"] = ", ".join(
                "holds" if holds else "fails" for holds in (rank.assumption_4a, rank.assumption_4b)
            )
    lines["posterior predictive p"] = f"{results.weakness.check.p_value:.3f}"
    lines["posterior modes"] = "several" if results.modes.multimodal else "one"
    return lines


def _checks(evidence: Evidence) -> list[Block]:
    columns = {name.replace("_", "-"): _model_checks(results) for name, results in evidence.models.items()}
    blocks: list[Block] = [
        f"Each model's fit and local identification. A small p means a poor fit; the simulated ones come from "
        f"{evidence.options.bootstrap:,} replicates. Chi-square p-values are approximate on the boundary.",
        pd.DataFrame(columns).rename_axis("check"),
    ]
    blocks += evidence.monotonicity_test._blocks() if evidence.monotonicity_test else []
    return [
        *blocks,
        *evidence.main.weakness._blocks(),
        "In that table, contraction is the share of the prior's variance removed by the data, prior_shift how far a "
        "modest change of prior moves the mean, and data_se the standard error without any prior.",
    ]


def _bounds(evidence: Evidence) -> list[Block]:
    def spans(table: pd.DataFrame) -> pd.DataFrame:
        text = [
            ("empty" if "empty" in note else "contradicted") if note else f"{number(low)} to {number(high)}"
            for low, high, note in table.itertuples(index=False)
        ]
        return pd.Series(text, table.index).unstack(sort=False).rename_axis(columns=None)

    return [
        "What each trial allows on its own, without homogeneity or any prior, and ignoring sampling error:",
        spans(evidence.bounds["non_monotone"]),
        "The same under monotonicity, which a trial contradicts if S = 1 is rarer under treatment:",
        spans(evidence.bounds["monotone"]),
    ]


def _sensitivity(evidence: Evidence) -> list[Block]:
    meaning = {
        "sigma": "sigma, the standard deviation between trials of each outcome's log-odds (0 is homogeneity)",
        "harmed": "the prior weight on harmed (1 is flat, and 0 would be monotonicity)",
    }
    blocks: list[Block] = []
    for parameter, curve in evidence.sensitivity.items():
        effects = curve.summary().map(number)
        table = (effects["estimate"] + " (" + effects["lower"] + ", " + effects["upper"] + ")").unstack(sort=False)
        axis = "sigma" if parameter == "sigma" else "weight"
        blocks += [
            f"The {curve.model.describe()}, by {meaning[parameter]}:",
            table.rename_axis(index=axis, columns=None),
        ]
        if evidence.options.assesses_surrogate:
            criteria, _ = criteria_curve(curve, evidence.options.margin, THRESHOLD)
            points = tipping_points(curve, margin=evidence.options.margin, threshold=THRESHOLD)[
                "tipping_point"
            ].dropna()
            found = listing(f"{name} at {point:.2f}" for name, point in points.items()) or "none in this range"
            blocks += [criteria.rename_axis(axis), f"Tipping points, with probabilities held to {THRESHOLD}: {found}."]
    return blocks


def _criteria(evidence: Evidence) -> list[Block]:
    rows = {
        results.model.describe(): results.surrogacy.summary()["probability"]
        for results in evidence.models.values()
        if results.surrogacy
    }
    assert evidence.main.surrogacy is not None
    table = pd.DataFrame(rows).T.rename_axis(index="model", columns=None)
    return [*evidence.main.surrogacy._blocks(), "The same probabilities under each model:", table]


def _validation(evidence: Evidence) -> list[Block]:
    assert evidence.threshold_effect is not None
    validation = (
        evidence.cross_validation._blocks() if evidence.cross_validation else ["The trials were not cross-validated."]
    )
    return [*validation, *evidence.threshold_effect._blocks()]

"""The ten colon cancer trials: the default verdict, then Sections 6, 7 and A.3 of the paper beside the printed values.

    python experiments/colon_cancer.py acct.csv [FOLDER FOR FIGURES]

The manual says where to obtain the table.
"""

import pathlib
import sys
import warnings

from tables import markdown

import psjax as ps

MODELS = {"monotone": ps.Model(monotone=True), "non-monotone": ps.Model()}
PRINTED = {
    "monotone": {"always": "0.032", "helped": "0.583 (0.235, 0.787)", "never": "-0.008"},
    "non-monotone": {"always": "0.014", "helped": "0.774", "never": "0.001", "harmed": "-0.750"},
}
PRINTED_P = {"monotone": (0.015, 0.039), "non-monotone": (0.140, 0.470)}
PRINTED_LEAST_GAIN = {"monotone": 0.022, "non-monotone": 0.015}
REPLICATES = 4000


def interval(row):
    return f"{row.estimate:.3f} ({row.lower:.3f}, {row.upper:.3f})"


def effects(posteriors, fits):
    for name, posterior in posteriors.items():
        for stratum, row in posterior.summary().iterrows():
            yield {
                "Model": name,
                "Stratum": stratum,
                "Paper": PRINTED[name][stratum],
                "psjax posterior": interval(row),
                "psjax maximum likelihood": interval(fits[name].summary().loc[stratum]),
            }


def random_effects(trials):
    for switches in ({"robust": True}, {"robust": True, "monotone": True}, {}):
        posterior = ps.sample(trials, ps.Model(random_effects=True, **switches), method="hmc")
        cells = {stratum: interval(row) for stratum, row in posterior.summary().iterrows()}
        check = ps.predictive_check(posterior, replicates=REPLICATES).p_value
        yield (
            {"Model": posterior.model.describe()}
            | {"always": "", "helped": "", "never": "", "harmed": ""}
            | cells
            | {"Predictive p": f"{check:.2f}"}
        )


def p_values(posteriors, fits):
    for name, (ratio, predictive) in PRINTED_P.items():
        test = ps.goodness_of_fit(fits[name], bootstrap=REPLICATES)
        check = ps.predictive_check(posteriors[name], replicates=REPLICATES).p_value
        lines = (
            ("Likelihood ratio", ratio, test.p_value, 0, f" (bootstrap {test.bootstrap_p_value:.3f})"),
            ("Posterior predictive", predictive, check, (check * (1 - check) / REPLICATES) ** 0.5, ""),
        )
        for kind, printed, ours, error, more in lines:
            state = "differs" if abs(ours - printed) > 0.0005 + 2 * error else "within Monte Carlo error"
            yield {
                "Test": kind,
                "Model": name,
                "Paper": f"{printed:.3f}",
                "psjax": f"{ours:.3f}{more}",
                "Agreement": state,
            }


def claims(trials, posteriors, curve, limits):
    """The paper's statements in words, and what is found."""
    for name, posterior in posteriors.items():
        least = float(posterior.draws["ace_surrogate"].median(["chain", "draw"]).min())
        yield (
            f"Every trial's effect on the surrogate is over {PRINTED_LEAST_GAIN[name]} ({name})",
            f"the least is {least:.3f}",
        )
    yield "Monotonicity is untenable", f"p = {ps.monotonicity_test(trials, bootstrap=REPLICATES).p_value:.3f}"
    criteria = ps.surrogacy(posteriors["non-monotone"])
    rule = f"rule met: {criteria.necessity_not_rejected}"
    yield "Necessity holds", f"{rule}; probability {criteria.p_necessity:.2f} at a margin of 0.05"
    yield "Sufficiency holds", f"rule met: {criteria.sufficiency_shown}; probability {criteria.p_sufficiency:.2f}"
    yield "The paradox is avoided", f"offset {criteria.p_offset:.2f}; with necessity {criteria.p_no_paradox:.2f}"
    unchanged = ps.tipping_points(curve)["tipping_point"].iloc[:2].isna().all()
    yield "The interval rules hold up to sigma = 0.5", str(unchanged)
    free, monotone = limits["non-monotone"], limits["monotone"]
    yield (
        "Non-monotone bounds always contain zero",
        f"{((free.lower <= 0) & (free.upper >= 0)).sum()} of {len(free)} do",
    )
    covering = ((monotone.ci_lower <= 0) & (monotone.ci_upper >= 0)).sum()
    yield "Intervals for the monotone bounds always contain zero", f"{covering} of {len(monotone)} do"


def main(path, folder=None):
    ps.configure()
    trials = ps.read_trials(path)
    posteriors = {name: ps.sample(trials, model, method="hmc") for name, model in MODELS.items()}
    fits = {name: ps.fit(trials, model) for name, model in MODELS.items()}
    curve = ps.sensitivity(trials, ps.Model(), sigma=(0.05, 0.2, 0.5), draws=2000)
    with warnings.catch_warnings(record=True) as caveats:
        limits = {name: ps.bounds(trials, monotone=model.monotone, bootstrap=2000) for name, model in MODELS.items()}
    analysis = ps.analyze(trials)
    print(*analysis.verdict.answers.values(), *analysis.verdict.findings, sep="\n", end="\n\n")
    markdown(random_effects(trials))
    markdown(effects(posteriors, fits))
    markdown(p_values(posteriors, fits))
    markdown(
        {"sigma": sigma} | {stratum: interval(row) for (_, stratum), row in rows.iterrows()}
        for sigma, rows in curve.summary().groupby(level="sigma")
    )
    markdown(
        {"The paper says": claim, "psjax finds": found} for claim, found in claims(trials, posteriors, curve, limits)
    )
    print(caveats[0].message)
    if folder:
        figures = {"strata": ps.plots.strata(posteriors["non-monotone"]), "sensitivity": ps.plots.sensitivity(curve)}
        figures["effects-random"] = ps.plots.effects(analysis.posterior)
        for name in MODELS:
            figures |= {
                f"effects-{name}": ps.plots.effects(posteriors[name]),
                f"bounds-{name}": ps.plots.bounds(limits[name]),
            }
        pathlib.Path(folder).mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(pathlib.Path(folder) / f"acct-{name}.png", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])

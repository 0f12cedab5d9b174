"""The verdicts of `analyze(model="paper")` in simulated worlds whose truth is known, and on the colorectal trials.

python experiments/verdicts.py [--data FOLDER] [WORLD ...]

Each world is one table, and stops the run if its verdict is not the expected one. FOLDER holds colorectal.csv.
"""

import argparse
import pathlib

import numpy as np
from tables import markdown

import psjax as ps

# Ten trials in every world, so that all share their compiled programs.
SHARES = np.array([[6, 2, 1, 1], [1, 6, 2, 1], [1, 1, 6, 2], [2, 3, 2, 3], [3, 1, 1, 5]] * 2) / 10
MONOTONE_SHARES = np.array([[6, 3, 1, 0], [1, 7, 2, 0], [1, 2, 7, 0], [3, 4, 3, 0], [4, 1, 5, 0]] * 2) / 10
VALID = np.array([[0.9, 0.1, 0.1, 0.7], [0.9, 0.9, 0.1, 0.3]])


def table(shares, outcomes, arm=8000):
    cells = np.asarray(ps.cell_probabilities(ps.Params(shares, outcomes))).reshape(-1, 2, 4)
    return np.random.default_rng(0).multinomial(arm, cells).reshape(-1, 2, 2, 2)


def analysed(counts, **options):
    return ps.analyze(ps.Trials(counts), model="paper", bootstrap=100, progress=False, **options)


def caveats(analysis):
    return [caveat.code for caveat in analysis.verdict.coded_caveats]


def valid():
    analysis = analysed(table(SHARES, VALID))
    assert (analysis.verdict.conclusion, analysis.chosen) == ("valid", "non_monotone")
    assert "arms_may_be_swapped" not in caveats(analysis)
    return analysis


def direct_effect():
    analysis = analysed(table(SHARES, [[0.7, 0.1, 0.1, 0.7], [0.9, 0.9, 0.3, 0.3]]))
    assert analysis.verdict.conclusion == "invalid"
    return analysis


def paradox():
    """The effects of the paper's Example 2."""
    analysis = analysed(table(SHARES, [[0.9, 0.3, 0.1, 0.9], [0.9, 0.7, 0.1, 0.3]]))
    assert analysis.verdict.conclusion == "paradox"
    return analysis


def identical_trials():
    outcomes = [[0.93, 0.06, 0.18, 0.65], [0.93, 0.80, 0.18, 0.05]]
    analysis = analysed(table([[0.52, 0.16, 0.26, 0.06]] * 10, outcomes, arm=500))
    assert analysis.verdict.conclusion == "undetermined" and "weakly_identified" in caveats(analysis)
    return analysis


def criteria_met_without_fit():
    analysis = analysed(table(SHARES, VALID + 0.02 * np.repeat([1, -1], 5)[:, None, None]))
    assert analysis.main.surrogacy.p_no_paradox > 0.95 and analysis.verdict.conclusion == "undetermined"
    assert analysis.verdict.coded_findings[0].code == "neither_model_fits"
    return analysis


def harm_inside_the_margin():
    shares = np.array([[80, 4, 16, 0], [20, 4, 76, 0], [50, 5, 45, 0], [10, 80, 10, 0], [60, 5, 35, 0]] * 2) / 100
    analysis = analysed(table(shares, [[0.8, 0.3, 0.2, 0.5], [0.765, 0.6, 0.165, 0.5]], arm=20_000))
    assert (analysis.verdict.conclusion, analysis.verdict.coded_headline.code) == ("paradox", "paradox_seen")
    return analysis


def swapped_arms():
    analysis = analysed(table(SHARES, VALID)[:, ::-1])
    assert caveats(analysis)[0] == "arms_may_be_swapped" and analysis.verdict.conclusion != "valid"
    return analysis


def rare_endpoint():
    analysis = analysed(table(SHARES, [[0.001, 0.001, 0.3, 0.001], [0.001, 0.001, 0.3, 0.3]]))
    varying = analysis.models["hierarchical"].posterior
    assert varying.model.outcome_prior == "uniform"
    assert not {"prior_excludes_data", "lost_under_log_odds_prior"} & set(caveats(analysis))
    assert np.median(varying.draws.delta.values[..., 1, 0]) < 0.003  # the default prior stops at 0.0067
    return analysis


def noncompliance(direct):
    outcomes = [[0.6, 0.3, 0.2, 0.5], [0.6, 0.6, 0.2 + direct, 0.5]]
    analysis = analysed(table(MONOTONE_SHARES, outcomes), setting="noncompliance")
    assert ("exclusion_rejected" in caveats(analysis)) == (direct > 0)
    return analysis


def exclusion_holds():
    return noncompliance(direct=0)


def exclusion_fails():
    return noncompliance(direct=0.1)


def colorectal(folder):
    """Response as a surrogate for survival at one year. The log-likelihoods are the reference fits'."""
    survival = ps.Landmark(time="surv", event="SURVIND", at=1, censored="drop")
    columns = {"treatment": "TREAT", "surrogate": "responder", "surrogate_positive": 2, "outcome": survival}
    analysis = ps.analyze(
        ps.read_trials(folder / "colorectal.csv", **columns), model="paper", bootstrap=100, draws=25, progress=False
    )
    models = analysis.to_dict()["models"]
    values = [models[name]["fit"]["log_likelihood"] for name in ("monotone", "non_monotone")]
    np.testing.assert_allclose(values, [-4102.77267, -4078.68754], rtol=0, atol=1e-3)
    assert analysis.verdict.conclusion == "undetermined" and "Neither homogeneous model fits" in analysis.to_html()
    return analysis


WORLDS = (
    valid,
    direct_effect,
    paradox,
    identical_trials,
    criteria_met_without_fit,
    harm_inside_the_margin,
    swapped_arms,
    rare_endpoint,
    exclusion_holds,
    exclusion_fails,
)


def row(name, analysis):
    return {"Scenario": name, "Conclusion": analysis.verdict.conclusion, "Reason": analysis.verdict.coded_headline.code}


def main():
    worlds = {world.__name__: world for world in WORLDS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("worlds", nargs="*", metavar="WORLD", help=f"of {', '.join(worlds)} and colorectal")
    parser.add_argument("--data", type=pathlib.Path, metavar="FOLDER")
    options = parser.parse_args()
    if options.data:
        worlds["colorectal"] = lambda: colorectal(options.data)
    if unknown := set(options.worlds) - set(worlds):
        parser.error(f"There is no world {min(unknown)}. Colorectal needs --data.")
    ps.configure()
    markdown(row(name, worlds[name]()) for name in options.worlds or worlds)


if __name__ == "__main__":
    main()

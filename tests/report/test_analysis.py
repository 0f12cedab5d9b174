"""Verdicts on simulated truths and on the colon cancer trials. Ten trials each, so all share their programs."""

import base64
import dataclasses
import html.parser
import json
import re
import xml.etree.ElementTree

import numpy as np
import pytest
from support import random_counts

import psjax as ps
from psjax.cli import main
from psjax.model.tables import EXAMPLE_PARAMS
from psjax.report.verdict import judge
from psjax.report.wording import in_setting

PI = np.array([[6, 2, 1, 1], [1, 6, 2, 1], [1, 1, 6, 2], [2, 3, 2, 3], [3, 1, 1, 5]] * 2) / 10
HOSTILE = ["<script>alert(1)</script>", "$x^{$", "a & b", '"><img src=x>', "{{ 7*7 }}", "試験", "never smokers", *"abc"]


def analysed(pi, control, treated, arm=8000, labels=None, **options):
    trials = ps.Trials(random_counts(ps.Params(pi, [control, treated]), arm, 0), labels)
    return ps.analyze(trials, bootstrap=100, progress=False, **options)


@pytest.fixture(scope="module")
def valid():
    return analysed(PI, [0.9, 0.1, 0.1, 0.7], [0.9, 0.9, 0.1, 0.3], labels=HOSTILE)


def test_a_valid_surrogate(valid):
    assert (valid.verdict.conclusion, valid.chosen) == ("valid", "non_monotone")
    assert str(valid).startswith("VERDICT\nThe data support the surrogate as valid")


def test_a_direct_effect_is_invalid():
    assert analysed(PI, [0.7, 0.1, 0.1, 0.7], [0.9, 0.9, 0.3, 0.3]).verdict.conclusion == "invalid"


def test_the_effects_of_example_2_are_a_paradox():
    assert analysed(PI, [0.9, 0.3, 0.1, 0.9], [0.9, 0.7, 0.1, 0.3]).verdict.conclusion == "paradox"


def test_near_identical_trials_are_weakly_identified():
    analysis = analysed(EXAMPLE_PARAMS.pi[[0] * 10], *EXAMPLE_PARAMS.delta, arm=500)
    assert analysis.verdict.conclusion == "undetermined"
    assert any("weakly identified" in text for text in analysis.warnings)


def test_a_surrogate_that_meets_the_criteria_is_not_valid_if_the_model_does_not_fit():
    delta = np.array([[0.9, 0.1, 0.1, 0.7], [0.9, 0.9, 0.1, 0.3]]) + 0.02 * np.repeat([1, -1], 5)[:, None, None]
    analysis = ps.analyze(ps.Trials(random_counts(ps.Params(PI, delta), 8000, 0)), bootstrap=100, progress=False)
    assert analysis.main.surrogacy.p_no_paradox > 0.95 and analysis.verdict.conclusion == "undetermined"
    assert "Neither homogeneous model fits" in analysis.verdict.findings[0]


def test_a_direct_harm_inside_the_margin_is_not_passed_as_valid():
    pi = np.array(
        [[0.8, 0.04, 0.16, 0], [0.2, 0.04, 0.76, 0], [0.5, 0.05, 0.45, 0], [0.1, 0.8, 0.1, 0], [0.6, 0.05, 0.35, 0]] * 2
    )
    analysis = analysed(pi, [0.8, 0.3, 0.2, 0.5], [0.765, 0.6, 0.165, 0.5], arm=20_000)
    assert analysis.verdict.conclusion == "paradox" and "improved it and worsened" in analysis.verdict.headline


def rejudged(analysis, counts=None, **draws):
    """The verdict with other data or draws, and all else as it was."""
    posterior = dataclasses.replace(analysis.main.posterior, draws=analysis.main.posterior.draws.assign(draws))
    models = analysis.models | {analysis.chosen: dataclasses.replace(analysis.main, posterior=posterior)}
    trials = analysis.trials if counts is None else ps.Trials(counts, analysis.trials.labels)
    return judge(dataclasses.replace(analysis, models=models, trials=trials))


def test_bad_events_coded_1_and_rare_endpoints_are_not_judged_valid_or_invalid(valid):
    assert rejudged(valid) == valid.verdict
    lowered = rejudged(valid, ace_surrogate=-abs(valid.main.posterior.draws.ace_surrogate))
    assert lowered.conclusion == "inconclusive" and any("If 1 marks the bad events" in text for text in lowered.caveats)
    rare = rejudged(valid, valid.trials.counts * [1, 0.03])
    assert rare.conclusion == "undetermined" and "smaller margin" in rare.headline


def test_swapped_arms_are_suspected(valid):
    assert not any("arms are not swapped" in text for text in valid.warnings)
    analysis = ps.analyze(ps.Trials(valid.trials.counts[:, ::-1]), bootstrap=100, progress=False)
    assert "arms are not swapped" in analysis.warnings[0] and analysis.verdict.conclusion != "valid"


def test_a_rare_endpoint_is_not_forced_into_the_log_odds_prior():
    analysis = analysed(PI, [0.001, 0.001, 0.3, 0.001], [0.001, 0.001, 0.3, 0.3])
    varying = analysis.models["hierarchical"].posterior
    assert varying.model.outcome_prior == "uniform" and not any("log-odds" in text for text in analysis.warnings)
    assert np.median(varying.draws.delta.values[..., 1, 0]) < 0.003  # the default prior stops at 0.0067


@pytest.mark.parametrize("direct", [0, 0.1])
def test_the_exclusion_restriction_is_checked(direct):
    pi = np.array([[6, 3, 1, 0], [1, 7, 2, 0], [1, 2, 7, 0], [3, 4, 3, 0], [4, 1, 5, 0]] * 2) / 10
    analysis = analysed(pi, [0.6, 0.3, 0.2, 0.5], [0.6, 0.6, 0.2 + direct, 0.5], setting="noncompliance")
    assert any("against the exclusion restriction" in text for text in analysis.warnings) == (direct > 0)


def test_one_trial_of_non_compliance_leads_with_the_wald_ratio():
    counts = np.array([[[[300, 150], [20, 30]], [[70, 30], [150, 250]]]])
    analysis = ps.analyze(ps.Trials(counts), setting="noncompliance", bootstrap=100, draws=25, progress=False)
    assert f"effect in compliers is {(0.56 - 0.36) / (0.8 - 0.1):.3f}" in analysis.verdict.headline
    assert str(analysis).count("trials to be identified") == 1 and "as much as by chance" not in str(analysis)


@pytest.fixture
def command(data_dir, tmp_path, capsys, monkeypatch):
    """Runs `psjax analyze` on a real file, and returns what it printed, its page and the saved analysis."""
    monkeypatch.setattr(ps, "configure", lambda: None)  # the tests have done that

    def run(name, options=""):
        page, saved = tmp_path / "report.html", tmp_path / "analysis.nc"
        assert main(["analyze", str(data_dir / name), "--html", str(page), "--save", str(saved), *options.split()]) == 0
        return capsys.readouterr().out, page.read_text(encoding="utf-8"), ps.load(saved)

    return run


def test_acct_shows_what_the_papers_rules_hide(command):
    text, page, analysis = command("acct.csv")
    assert (analysis.verdict.conclusion, analysis.chosen) == (
        "inconclusive",
        "non_monotone",
    ) and text == f"{analysis}\n"
    assert re.search(r"offsets that in harmed is only (6[6-9]|70)%", page)
    assert re.search(r"leans toward monotonicity [^<]* the interval rule for necessity is overturned", page)


def test_non_compliance_has_its_own_names_and_no_surrogacy(command):
    text, page, analysis = command("epidural.csv", "--setting noncompliance --bootstrap 100")
    assert analysis.verdict.conclusion == "not_assessed" and analysis.main.surrogacy is None
    assert "complier" in text and "defier" in text
    assert not re.search(
        "helped|harmed|necessity|paradox", text + re.sub(r'(?s)src="[^"]*"|<style>.*</style>', "", page)
    )
    relabelled = dataclasses.replace(analysis, trials=ps.Trials(analysis.trials.counts, HOSTILE))
    assert in_setting(relabelled)("Trial never smokers: never") == "Trial never smokers: never-taker"


def test_colorectal_matches_the_reference_and_fits_neither_model(command):
    columns = "--treatment TREAT --surrogate responder --surrogate-positive 2"
    landmark = "--outcome surv --outcome-event SURVIND --outcome-at 1 --censored drop"
    text, page, _ = command("colorectal.csv", f"{columns} {landmark} --bootstrap 100 --draws 25 --json")
    result = json.loads(text)
    values = [result["models"][name]["fit"]["log_likelihood"] for name in ("monotone", "non_monotone")]
    assert values == pytest.approx([-4102.77267, -4078.68754], abs=1e-3)
    assert result["verdict"]["conclusion"] == "undetermined" and "Neither homogeneous model fits" in page


def test_the_dictionary_is_strict_json(valid):
    result = json.loads(json.dumps(valid.to_dict(), allow_nan=False))
    row = result["models"]["non_monotone"]["posterior"]["effects"][1]
    assert (row["stratum"], row["estimate"]) == ("helped", valid.main.posterior.summary().estimate["helped"])
    assert result["verdict"]["conclusion"] == "valid" and result["data"]["labels"] == HOSTILE


def test_the_page_is_self_contained_and_labels_stay_text(valid, tmp_path):
    class Page(html.parser.HTMLParser):
        tags, sources, texts = set(), [], []

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.sources += [value for name, value in attributes if name in ("src", "href")]

        def handle_data(self, data):
            self.texts.append(data)

    valid.to_html(tmp_path / "report.html", title="<b>Ours</b>")
    page = Page()
    page.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "link", "b", "iframe"} and {*HOSTILE, "<b>Ours</b>"} <= set(page.texts)
    assert len(page.sources) == 6 and all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    shares = xml.etree.ElementTree.fromstring(base64.b64decode(page.sources[1].split(",")[1]))
    assert set(HOSTILE[1:]) <= set(shares.itertext())
    assert all(part in "".join(page.texts) for part in ("ICH E9(R1)", "Seed 0", f"psjax {ps.__version__}"))


def test_an_analysis_survives_saving(valid, tmp_path):
    valid.save(tmp_path / "analysis.nc")
    loaded = ps.load(tmp_path / "analysis.nc")
    assert loaded.to_dict() == valid.to_dict() and str(loaded) == str(valid)
    assert loaded.main.posterior.draws.identical(valid.main.posterior.draws)


def test_every_figure_uses_one_colour_for_a_stratum_and_the_given_axes(valid):
    import matplotlib.pyplot as plt
    from matplotlib.colors import to_hex

    post, colours = valid.main.posterior, ["#0072b2", "#009e73", "#e69f00", "#cc79a7"]
    inputs = {
        "effects": post,
        "strata": post,
        "bounds": valid.bounds["non_monotone"],
        "sensitivity": valid.sensitivity["sigma"],
    }
    for name, result in inputs.items():
        figure, ax = plt.subplots()
        assert getattr(ps.plots, name)(result, ax=ax) is figure
        assert [to_hex(line.get_color()) for line in ax.lines if line.get_marker() != "None"] == colours
    np.testing.assert_allclose(ax.lines[1].get_ydata(), result.summary().estimate.xs("helped", level="stratum"))
    drawn = ps.plots.validation(valid.cross_validation).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, valid.cross_validation.summary().estimate)
    study = ps.study(ps.Scenario(ps.Model(), EXAMPLE_PARAMS), replicates=4)
    assert ps.plots.study(study, stratum="never").axes[0].lines[0].get_xdata() == study.summary().bias.iloc[2]
    plt.close("all")

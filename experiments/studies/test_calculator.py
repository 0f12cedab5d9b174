"""The report's calculator in Chromium, typed into as a reader would, against the forecasts that Python gives."""

import dataclasses
import re

import numpy as np
import pytest
from report.browsing import chromium

import psjax as ps

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def opened(browser, tmp_path):
    """Opens an analysis's report, and afterwards asserts that it raised no error and fetched nothing."""
    heard, path = [], tmp_path / "report.html"

    def open_report(analysis, **options):
        analysis.to_html(path)
        page = browser.new_page(**options)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, heard.append)
        page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or heard.append(request))
        page.goto(path.as_uri())
        return page

    yield open_report
    assert heard == []


@pytest.fixture(scope="module")
def classes():
    effects = ps.example_effects(kind="classes")
    groups = [HOSTILE if name == "Class A" else name for name in effects.groups]
    return ps.analyze(dataclasses.replace(effects, groups=groups), surrogate_name=HOSTILE, progress=False)


@pytest.fixture(scope="module")
def counts():
    return ps.analyze(ps.example_trials(), progress=False)


def enter(page, **fields):
    for name, text in fields.items():
        page.locator(f"#calculator-{name}").fill(str(text))


def shown(page, name):
    return page.locator(f"#calculator-{name}").inner_text()


def assert_agrees(page, forecast, success, slack=0.0):
    """Each figure is Python's to its last digit. `slack` is for Monte Carlo error, as a part of the figure's range."""
    estimate, _, lower, upper = texts = re.findall(r"-?\d+\.?\d*", shown(page, "effect"))
    expected = np.array([forecast.estimate, forecast.lower, forecast.upper])
    expected = forecast.axes[1].shown(expected) if hasattr(forecast, "axes") else expected
    digit = 10.0 ** -len(texts[0].partition(".")[2])
    assert digit <= (float(upper) - float(lower) + digit) / 10
    assert abs(np.array([estimate, lower, upper], float) - expected).max() <= 0.51 * digit + slack * np.ptp(expected)
    for name, chance in (("benefit", forecast.p_benefit), ("success", success)):
        printed = float(re.search(r"\d+", shown(page, name))[0]) / 100
        assert abs(printed - np.clip(chance, 0.01, 0.99)) <= 0.0051 + slack, name


def test_a_reader_can_use_it_by_keyboard_alone(opened, classes):
    page = opened(classes)
    page.locator("#calculator-estimate").focus()
    for text in ("0.75", "0.6", "0.94"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    for key in ("ArrowDown", "Tab", "Tab", *"400", "Enter"):
        page.keyboard.press(key)
    forecast = classes.trial_level.predict("0.75 (0.6-0.94)", group=HOSTILE)
    assert_agrees(page, forecast, forecast.probability_of_success(events=400))
    for key in ("Tab", "Space"):
        page.keyboard.press(key)
    assert_agrees(page, forecast, forecast.probability_of_success(events=400, same_trial=True))


def test_every_group_agrees_with_python_and_the_point_follows_the_result(opened, classes):
    page, lefts = opened(classes), []
    page.locator("#calculator-unit").select_option("se")
    for place, group in enumerate((None, *classes.trials.group_names)):
        page.locator("#calculator-group").select_option(index=place)
        enter(page, estimate=(ratio := round(0.55 + 0.1 * place, 2)), size=0.12)
        forecast = classes.trial_level.predict(str(ratio), group=group)
        assert_agrees(page, forecast, forecast.probability_of_success(se=0.12))
        lefts.append(page.locator("#calculator .point").evaluate("point => point.getBBox().x"))
    assert lefts == sorted(set(lefts))


def test_differences_in_which_lower_is_better_for_one_variable(opened):
    rng = np.random.default_rng(0)
    x = rng.normal(-20, 10, 12)
    errors = np.full(12, 3.0), np.full(12, 400.0)
    effects = ps.TrialEffects(
        x, rng.normal(-60 * x, 500), *errors, -0.4, surrogate_better="lower", outcome_better="higher"
    )
    analysis = ps.analyze(effects, progress=False)
    page = opened(analysis)
    enter(page, estimate=-8, lower=-16, upper=0, size=250)
    page.locator("#calculator-same").check()
    forecast = analysis.with_forecast("-8 (-16 to 0)").forecast
    assert_agrees(page, forecast, forecast.probability_of_success(se=250, same_trial=True))


@pytest.mark.parametrize(
    "arms", [(330, 500, 300, 500), (12, 30, 9, 40), (5200, 10_000, 5000, 10_000), (0, 50, 0, 50), (390, 400, 380, 400)]
)
def test_counts_agree_with_the_forecast_by_principal_strata(opened, counts, arms):
    page = opened(counts)
    enter(page, **dict(zip(("treated", "allTreated", "controls", "allControls"), arms, strict=True)), size=3000)
    forecast = counts.with_forecast("{}/{} vs {}/{}".format(*arms)).forecast
    # Both rest on 16,000 draws, so three standard errors of their difference are 1.7% of a range.
    assert_agrees(page, forecast, forecast.probability_of_success(patients=3000), slack=0.017)


@pytest.mark.parametrize(
    ("fields", "faulty", "message"),
    [
        ({"estimate": "abc"}, "estimate", "Enter a number"),
        ({"estimate": "0,7"}, "estimate", "without commas"),
        ({"estimate": "-0.3"}, "estimate", "not its log"),
        ({"estimate": "1e999"}, "estimate", "too extreme"),
        ({"lower": "0.8"}, "lower", "below the estimate"),
        ({"upper": ""}, "upper", "both limits"),
        ({"size": "0"}, "size", "1 or more"),
    ],
)
def test_nonsense_gets_a_message_beside_its_field_and_no_figure(opened, classes, fields, faulty, message):
    page, sound = opened(classes), {"estimate": 0.7, "lower": 0.55, "upper": 0.9, "size": 400}
    enter(page, **sound)
    enter(page, **fields)
    assert message in shown(page, f"{faulty}-message") and shown(page, "success") == "-"
    assert page.locator("[aria-invalid=true]").evaluate_all("all => all.map(each => each.id)") == [
        f"calculator-{faulty}"
    ]
    assert (shown(page, "effect") == "-") == (faulty != "size")
    enter(page, **sound)
    assert shown(page, f"{faulty}-message") == "" and "%" in shown(page, "success")


def test_more_responders_than_patients_are_refused(opened, counts):
    page = opened(counts)
    enter(page, treated=60, allTreated=50, controls=2.5, allControls=50)
    assert "more than" in shown(page, "treated-message") and "whole number" in shown(page, "controls-message")
    assert shown(page, "effect") == "-"


def test_a_hostile_label_stays_text(opened, classes):
    page = opened(classes)
    assert page.locator("#calculator-group option").nth(1).inner_text() == HOSTILE
    assert HOSTILE in page.locator("#calculator-figure").text_content()
    assert page.locator("script").count() == 2 and page.locator("img[src=x]").count() == 0


def test_without_javascript_a_table_stands_in_for_the_form(opened, classes):
    page = opened(classes, java_script_enabled=False)
    assert not page.locator("#calculator-form").is_visible() and page.locator("#calculator tbody tr").count() == 3

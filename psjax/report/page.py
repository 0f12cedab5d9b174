"""The report as one HTML page, with no script and nothing to fetch."""

import base64
import functools
import importlib.resources
import io
import warnings
from collections.abc import Callable

import jinja2
import markupsafe
import matplotlib
from matplotlib.figure import Figure

from psjax.analysis.evidence import Evidence
from psjax.display import as_html
from psjax.errors import visible
from psjax.model.outcomes.survival import Curves
from psjax.report import figures
from psjax.report.curves import survival
from psjax.report.sections import answer_lines, sections
from psjax.report.verdict import Verdict
from psjax.report.words.settings import Setting, estimand, setting_of, strata_key

_CURVES = {
    "sigma": "as trials are allowed to differ",
    "harmed": "as the prior leans toward monotonicity",
}


def _image(draw: Callable[..., object]) -> str:
    """A figure as an SVG data address. Inside an <img>, nothing in it can act on the page."""
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "psjax", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure, buffer = Figure(figsize=(8, 3.5), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _figures(evidence: Evidence, words: Setting) -> dict[str, dict[str, Callable[..., object]]]:
    """For each section, its figures by caption."""
    main, model = evidence.primary.posterior, evidence.primary.model.describe()

    def drawing(function: Callable[..., object], result: object) -> Callable[..., object]:
        return functools.partial(function, result, names=words.names)

    found = {
        "Effects": {
            f"The effect of treatment within each stratum, under the {model}.": drawing(figures.effects, main),
            "How each trial's patients divide among the strata.": drawing(figures.strata, main),
        },
        "Sensitivity": {
            f"The effects under the {curve.model.describe()}, {_CURVES.get(name, f'by {curve.meaning}')}.": drawing(
                figures.sensitivity, curve
            )
            for name, curve in evidence.sensitivity.items()
        },
    }
    if evidence.bounds:
        caption = f"Each trial's bounds, {'with' if main.model.monotone else 'without'} monotonicity."
        bounds = evidence.bounds["monotone" if main.model.monotone else "non_monotone"]
        found["Bounds"] = {caption: drawing(figures.bounds, bounds)}
    if isinstance(words.endpoint, Curves):
        caption = "Each stratum's survival curve under each assignment, with 95% bands."
        found["Effects"][caption] = drawing(functools.partial(survival, by="stratum"), main)
        caption = "The fitted curves over the Kaplan-Meier curves, by arm and value of S."
        found["Checks"] = {caption: drawing(functools.partial(survival, by="surrogate"), main)}
    if evidence.cross_validation:
        caption = "Each trial's effect on the endpoint, predicted without seeing it."
        found["Validation"] = {caption: functools.partial(figures.validation, evidence.cross_validation)}
    return found


def _shown(value: object) -> str:
    return value if isinstance(value, markupsafe.Markup) else visible(value)


def render(evidence: Evidence, verdict: Verdict, versions: dict[str, str], title: str | None) -> str:
    """The page. All text is escaped, by the template or by `as_html`."""
    words = setting_of(evidence)
    drawings = _figures(evidence, words)
    parts = [
        {
            "title": section.title,
            "figures": {caption: _image(draw) for caption, draw in drawings.get(section.title, {}).items()},
            "body": markupsafe.Markup(as_html(section.blocks)),
        }
        for section in sections(evidence)
    ]
    source = importlib.resources.files("psjax.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_shown)
    return environment.from_string(source).render(
        title=title or words.title,
        description=evidence.trials.describe(),
        role=words.role,
        strata_key=strata_key(words),
        verdict=verdict,
        answers=answer_lines(verdict),
        estimand=estimand(words),
        sections=parts,
        options=evidence.options,
        random_effects=evidence.primary.model.random_effects,
        versions=versions,
    )

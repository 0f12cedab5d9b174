"""The report as one HTML page, which fetches nothing. Its only script is the calculator's."""

import base64
import functools
import hashlib
import importlib.resources
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jinja2
import markupsafe
import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from psjax.core.errors import visible
from psjax.report.calculator import Calculator
from psjax.report.document import Picture, Section
from psjax.report.plotting import curves, dose, figures, groups, one_trial, predictiveness, rows, scatter
from psjax.report.plotting.drawing import LITERAL
from psjax.report.short.summary import Summary

_DRAWINGS: dict[str, Callable[..., Figure]] = {
    "answer": rows.answer,
    "assumptions": one_trial.assumptions,
    "balance": one_trial.balance,
    "dose": dose.dose,
    "forest": rows.forest,
    "groups": groups.groups,
    "predictiveness": predictiveness.predictiveness,
    "survival": curves.survival,
    "trial_level": scatter.trial_level,
    **{name: getattr(figures, name) for name in ("strata", "bounds", "sensitivity", "validation")},
}
_WIDTH, _FIRST_WIDTH = 6.6, 5.6  # inches: narrow, so that the letters can still be read on a phone


def _image(picture: Picture, width: float) -> str:
    """Draw a figure and encode it as an SVG data URL. Inside an <img>, nothing in the SVG can act on the page."""
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "psjax", "text.usetex": False, "axes.unicode_minus": False}
    with matplotlib.style.context("default"), matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure, buffer = Figure(figsize=(width, picture.height), layout="constrained"), io.BytesIO()
        _DRAWINGS[picture.function](*picture.arguments, ax=figure.subplots(), **picture.keywords)
        for ax in figure.axes:
            legend = ax.get_legend()
            for text in (*(legend.get_texts() if legend else ()), *[ax.xaxis.label] * (ax.get_xlabel() == "Trial")):
                text.set(text=visible(picture.reword(text.get_text())), **LITERAL)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _shown(value: object) -> str:
    return value if isinstance(value, markupsafe.Markup) else visible(value)


def _source(path: str) -> str:
    return importlib.resources.files("psjax.report").joinpath(path).read_text(encoding="utf-8")


@functools.cache
def _script() -> tuple[markupsafe.Markup, markupsafe.Markup]:
    """The calculator's script, and its hash, by which the page's security policy lets it run and no other."""
    script = "\n".join(_source(f"calculator/{name}.js") for name in ("forecast", "figure", "form"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return markupsafe.Markup(script), markupsafe.Markup(digest)


@functools.cache
def _template() -> jinja2.Template:
    settings = {"undefined": jinja2.StrictUndefined, "finalize": _shown, "trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(loader=jinja2.FunctionLoader(_source), autoescape=True, **settings)  # type: ignore[arg-type]
    environment.filters |= {"kind": lambda part: type(part).__name__, "image": _image}
    return environment.get_template("formats/page.html")


def render(
    summary: Summary, sections: Sequence[Section], calculator: Calculator | None, conclusion: str, title: str
) -> str:
    """Render a report's summary and sections as a self-contained HTML page, with all text escaped."""
    script, digest = _script()
    content = {"summary": summary, "sections": sections, "conclusion": conclusion, "title": title}
    widths = {"width": _WIDTH, "first_width": _FIRST_WIDTH}
    return _template().render(**content, **widths, calculator=calculator, script=script, digest=digest)

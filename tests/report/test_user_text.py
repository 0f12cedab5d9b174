"""A user's text stays text: on a terminal, in a figure and on the page."""

import base64
import dataclasses
import io
import re
import xml.etree.ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import saved_result

import psjax as ps
from psjax.core.display import as_html, as_text, progress_bar
from psjax.core.errors import visible, warn
from psjax.data.quoting import quoted
from psjax.simulation.chunks import COLUMNS
from psjax.simulation.study import Study

RAW, SHOWN = "a\x1b[2J\x9b\x7f\r\n\x08\t\u202e\u2066z", r"a\x1b[2J\x9b\x7f\r\n\x08\t\u202e\u2066z"
# Each label as it is given and as a figure shows it.
LABELS = {"_$\\frac{$": "_$\\frac{$", "\\$5\x00\x1b\n": r"\$5\x00\x1b\n", "_\u202e\uffff": r"_\u202e\uffff"}


def assert_inert(text):
    assert SHOWN in text and text.replace("\n", "").isprintable()


@pytest.fixture(scope="module")
def analysis():
    return saved_result("two_trials_v1")


@pytest.fixture(scope="module")
def posterior():
    return saved_result("posterior_v1")


def study_of(names):
    index = pd.MultiIndex.from_product([names, range(2), ["always"]], names=["scenario", "replicate", "stratum"])
    columns = {name: True if name.endswith("converged") else 0.5 for name in ("truth", *COLUMNS)}
    return Study((), 0, 0.95, pd.DataFrame(columns, index))


def test_controls_become_escapes_and_every_script_stays():
    assert visible(RAW) == visible(SHOWN) == SHOWN and quoted(f'{RAW}"\\') == f'"{SHOWN}\\"\\\\"'
    ordinary = "Zürich 試験 \u0645\u200c\u062e 👩\u200d🔬 a\u00a0b C:\\data"
    assert visible(ordinary) == ordinary


def test_results_print_escapes_and_keep_the_exact_text(posterior, tmp_path):
    labels = (RAW, SHOWN, "c")
    trials = ps.Trials(posterior.trials.counts, labels, notes=[RAW])
    renamed = dataclasses.replace(posterior, trials=trials, draws=posterior.draws.assign_coords(trial=list(labels)))
    base = ps.paper_scenarios()[0]
    for result in (trials, renamed, ps.Scenario(base.model, base.params, name=RAW), study_of([RAW])):
        assert_inert(repr(result))
        assert_inert(result._repr_html_())
    renamed.save(tmp_path / "posterior.nc")
    loaded = ps.load(tmp_path / "posterior.nc")
    assert (loaded.trials.labels, loaded.trials.notes, tuple(loaded.draws.trial.values)) == (labels, (RAW,), labels)


@pytest.mark.parametrize("show", [as_text, as_html])
def test_every_part_of_a_table_is_escaped(show):
    index = pd.MultiIndex.from_tuples([(RAW, 1), ("b", 2)], names=[RAW, "n"])
    table = pd.DataFrame({RAW: [RAW, None], "mixed": [RAW, 0.5], "kind": pd.Categorical([RAW, "b"])}, index)
    assert_inert(show([table]))
    assert show([table]).count(SHOWN) == 6 and table.index[0][0] == table.iloc[0, 0] == RAW


def test_warnings_errors_verdicts_and_bars_are_escaped(analysis, tmp_path):
    with pytest.warns(ps.DataWarning) as caught:
        warn(RAW, ps.DataWarning)
    with progress_bar(RAW, True) as bar:
        texts = [str(bar), str(caught[0].message), str(dataclasses.replace(analysis.verdict, headline=RAW))]
    base = ps.paper_scenarios()[0]
    for call in (
        lambda: ps.Trials(np.ones((2, 2, 2, 2)), [RAW, RAW]),
        lambda: ps.study([ps.Scenario(base.model, base.params, name=RAW)] * 2),
        lambda: ps.load(tmp_path / RAW),
        lambda: analysis.posterior.save(tmp_path / RAW / "file.nc"),
    ):
        with pytest.raises((ValueError, OSError)) as error:
            call()
        texts.append(str(error.value))
    for text in texts:
        assert_inert(text)


def texts_of(figure):
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return set(xml.etree.ElementTree.fromstring(buffer.getvalue()).itertext())


def test_figures_show_names_and_labels_as_they_are(analysis, posterior):
    names, shown = dict(zip(("always", "helped", "never"), LABELS, strict=True)), set(LABELS.values())
    relabelled = dataclasses.replace(posterior, trials=ps.Trials(posterior.trials.counts, LABELS))
    for draw in (
        lambda ax: ps.plots.effects(posterior, ax=ax, names=names),
        lambda ax: ps.plots.strata(relabelled, ax=ax),
        lambda ax: ps.plots.bounds(analysis.bounds["monotone"], ax=ax, names=names),
    ):
        assert shown <= texts_of(draw(Figure().subplots()))
    assert shown <= texts_of(ps.plots.study(study_of(list(LABELS)), ax=Figure().subplots(ncols=3)))
    curve, ax = saved_result("paper_v2").sensitivity["harmed"], Figure().subplots()
    ax.plot([], [], label="the user's own line")
    texts = texts_of(ps.plots.sensitivity(curve, ax=ax, names={"harmed": "$\\x$\x1b"}))
    assert {"the user's own line", r"Prior weight on $\x$\x1b (1 is flat, 0 is monotonicity)"} <= texts


def test_the_page_and_its_figures_hold_no_control_character(analysis, tmp_path):
    labels = dict(zip(analysis.trials.labels, LABELS, strict=False))
    changed = dataclasses.replace(
        analysis,
        trials=ps.Trials(analysis.trials.counts, labels.values(), notes=[RAW]),
        bounds={name: table.rename(index=labels) for name, table in analysis.bounds.items()},
        sensitivity={},
    )
    page = changed.to_html(title=f"{RAW}\ud800")
    assert_inert(page)
    images = [base64.b64decode(image) for image in re.findall(r'base64,([^"]+)', page)]
    drawn = {text for image in images for text in xml.etree.ElementTree.fromstring(image).itertext()}
    assert {LABELS[label] for label in labels.values()} <= drawn

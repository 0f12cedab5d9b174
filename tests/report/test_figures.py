"""The figures draw the results' numbers, on the axes that they are given."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import saved_result

import psjax as ps


@pytest.fixture(scope="module")
def analysis():
    return saved_result("analysis_v2")


def test_every_figure_uses_one_colour_for_a_stratum_and_the_given_axes(analysis):
    import matplotlib.pyplot as plt
    from matplotlib.colors import to_hex

    post, colours = analysis.posterior, ["#0072b2", "#009e73", "#e69f00", "#cc79a7"]
    inputs = {
        "effects": post,
        "strata": post,
        "bounds": analysis.bounds["non_monotone"],
        "sensitivity": analysis.sensitivity["departure"],
    }
    for name, result in inputs.items():
        figure, ax = plt.subplots()
        assert getattr(ps.plots, name)(result, ax=ax) is figure
        assert [to_hex(line.get_color()) for line in ax.lines if line.get_marker() != "None"] == colours
    np.testing.assert_allclose(ax.lines[1].get_ydata(), result.summary().estimate.xs("helped", level="stratum"))
    drawn = ps.plots.validation(analysis.cross_validation).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, analysis.cross_validation.summary().estimate)
    study = ps.study(ps.paper_scenarios()[5], replicates=4)
    assert ps.plots.study(study, stratum="never").axes[0].lines[0].get_xdata() == study.summary().bias.iloc[2]
    plt.close("all")


def test_axes_in_a_subfigure_give_the_whole_figure(analysis):
    figure = Figure()
    inner = figure.subfigures(1, 2)[0].subfigures(2, 1)[0]
    assert ps.plots.bounds(analysis.bounds["non_monotone"], ax=inner.subplots()) is figure


def test_the_forest_and_the_answer_draw_the_numbers(analysis):
    effects, figure = ps.example_effects(), Figure()
    ps.plots.forest(effects, ax=figure.subplots(), rows=[2, 5])
    for panel, role in zip(figure.axes, ("surrogate", "outcome"), strict=True):
        ends = getattr(effects, role)[[2, 5], None] + np.outer(getattr(effects, f"{role}_se")[[2, 5]], [-1.96, 1.96])
        np.testing.assert_allclose(np.array(panel.collections[0].get_segments())[..., 0], np.exp(ends), rtol=1e-4)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["sim-03", "sim-06"]
    posterior = analysis.posterior
    ax = ps.plots.answer(posterior, margin=0.1, ax=Figure().subplots()).axes[0]
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_marker() in ("o", "^", "s", "v")]
    np.testing.assert_allclose(marks, posterior.summary()["estimate"])
    with pytest.raises(ValueError, match="rows"):
        ps.plots.forest(effects, ax=Figure().subplots(), rows=[24])

"""A whole surrogate from end to end: real centres in one command, and worlds that are not the model."""

import pandas as pd
import pytest
from benchmark_whole import OVARIAN
from report.browsing import check_in_browser
from whole_coverage import replicate, truth
from whole_worlds import DESIGNS

from psjax import cli

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")


def test_the_ovarian_centres_go_from_both_times_to_a_page(data_dir, tmp_path, capsys):
    flags = [*OVARIAN.split(), "--unit-name", "centre", "--html", str(tmp_path / "report.html")]
    assert cli.main(["analyze", str(data_dir / "ovarian.csv"), *flags]) == 0
    answer, page = " ".join(capsys.readouterr().out.split()), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "50 centres, 1,192 patients" in answer and "sampling error not estimable" in answer
    assert "at the very same time" in answer and "is later than the event in" in page
    check_in_browser(tmp_path / "report.html")


@pytest.mark.release
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("name", ["Marker, useless", "Progression, valid"])
def test_the_intervals_cover(name, design):
    true = truth(name, design[0])
    runs = pd.DataFrame(replicate(name, design, 2, true, index) for index in range(40))
    assert (runs[list(true)].sum() >= 32).all()  # with a coverage of 0.93, fewer has a chance of 0.006
    assert "useless" not in name or runs["rises"].sum() <= 4

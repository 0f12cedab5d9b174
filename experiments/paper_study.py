"""The paper's simulation study: 36 scenarios of 200 replicates.

python experiments/paper_study.py [FOLDER FOR THE TABLES AND FIGURES]
"""

import pathlib
import sys

from tables import markdown

import psjax as ps


def rows(summary):
    for name, table in summary.groupby(level="scenario", sort=False):
        table = table.droplevel("scenario")
        always, coverage = table.loc["always"], table["coverage"].map("{:.3f}".format)
        yield {
            "Scenario": name,
            "Bias, always": f"{always.bias:.3f}",
            "RMSE, always": f"{always.rmse:.3f}",
            **{f"Covers {stratum}": coverage.get(stratum, "") for stratum in ps.Model().strata},
            "Failures": int(always.failures),
        }


if __name__ == "__main__":
    ps.configure()
    result = ps.study(ps.paper_scenarios(), replicates=200)
    markdown(rows(result.summary()))
    for folder in map(pathlib.Path, sys.argv[1:2]):
        folder.mkdir(parents=True, exist_ok=True)
        result.summary().to_csv(folder / "study-summary.csv")
        result.to_frame().to_csv(folder / "study-replicates.csv")
        for stratum in ps.Model().strata:
            ps.plots.study(result, stratum=stratum).savefig(folder / f"study-{stratum}.png", dpi=100)

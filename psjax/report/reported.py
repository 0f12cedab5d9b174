"""What every analysis does with its verdict and its evidence: print them, and write them as a page or as tables."""

import dataclasses
import html
import os
import pathlib
from typing import Any, Self, overload

import pandas as pd

from psjax.core.atomic import replacing
from psjax.core.display import Result
from psjax.data.origin import Origin
from psjax.report.calculator import calculator
from psjax.report.document import Section, Table, unfolded
from psjax.report.formats import spreadsheet, text
from psjax.report.plain import forecast_dict, plain
from psjax.report.sections import forecast, sections
from psjax.report.sections.subject import Subject
from psjax.report.short.summary import Summary, summarise
from psjax.report.verdict import Verdict, reworded
from psjax.report.words.settings import checked_names
from psjax.surrogate.planned import PlannedTrial
from psjax.surrogate.prediction import Prediction
from psjax.surrogate.trial_level.prediction import TrialPrediction


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class _Described(Result):
    """The keyword fields of every analysis. `Analysis` documents them."""

    names: dict[str, str] = dataclasses.field(default_factory=dict, kw_only=True)
    origin: Origin = dataclasses.field(default=Origin(), kw_only=True)
    planned: PlannedTrial | None = dataclasses.field(default=None, kw_only=True)


class Reported(_Described):
    """The base class of every result of `analyze`."""

    verdict: Verdict
    versions: dict[str, str]

    @property
    def seed(self) -> int:
        """The seed that repeats this analysis."""
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        """The verdict's caveats."""
        return self.verdict.caveats

    @property
    def forecast(self) -> Prediction | TrialPrediction | None:
        """The forecast for the trial that was given as `new`, with its `probability_of_success`. None without one."""
        return self._subject().forecast

    def with_forecast(
        self,
        new: str,
        *,
        new_group: str | None = None,
        new_events: float | None = None,
        new_patients: float | None = None,
        new_outcome_se: float | None = None,
        new_same_trial: bool = False,
    ) -> Self:
        """Add a forecast for a new trial to a copy of the analysis, without a refit. `analyze` lists the options."""
        planned = PlannedTrial.of(dict(locals()))
        if planned and (evidence := self._subject().evidence):
            planned.check_strata(evidence.options.assesses_surrogate)
        return self._renamed(origin=dataclasses.replace(self.origin, command=""), planned=None)._planning(planned)

    def with_names(
        self,
        *,
        treatment_name: str | None = None,
        surrogate_name: str | None = None,
        outcome_name: str | None = None,
        unit_name: str | None = None,
    ) -> Self:
        """The same analysis, speaking of these names as if `analyze` had been given them. Nothing is run again."""
        names = checked_names(
            treatment_name=treatment_name, surrogate_name=surrogate_name, outcome_name=outcome_name, unit_name=unit_name
        )
        if self.verdict.coded_headline is None:
            raise ValueError(
                "The verdict of an analysis saved by psjax 0.1.0 is fixed text. Run analyze on its .trials again."
            )
        origin = dataclasses.replace(self.origin, command="")  # which would no longer give this report
        names = self.names | names
        words = self._renamed(names=names, origin=origin)._subject().words
        return self._renamed(names=names, origin=origin, verdict=reworded(self.verdict, words))

    def to_text(self, *, full: bool = False) -> str:
        """The short answer, of at most 35 lines, which is also what `print` gives. With `full`, the whole report."""
        return text.full(self._summary(), self._sections()) if full else text.short(self._summary())

    @overload
    def to_html(self, path: None = None, *, title: str | None = None) -> str: ...
    @overload
    def to_html(self, path: str | os.PathLike[str], *, title: str | None = None) -> None: ...
    def to_html(self, path: str | os.PathLike[str] | None = None, *, title: str | None = None) -> str | None:
        """Writes the report to `path` as one self-contained page. Without a path, it returns the page."""
        from psjax.report.formats.page import render  # matplotlib is slow to import

        subject = self._subject()
        content = (self._summary(), self._sections(), calculator(subject))
        page = render(*content, self.verdict.conclusion, title or subject.words.title)
        if path is None:
            return page
        with replacing(path) as temporary:
            temporary.write_text(page, encoding="utf-8")
        return None

    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables by name, with their numbers unrounded and each limit of an interval in its own column."""
        parts = unfolded(part for section in self._sections() for part in section.parts)
        return {part.key: part.to_frame() for part in parts if isinstance(part, Table)}

    def to_csv(self, folder: str | os.PathLike[str]) -> list[pathlib.Path]:
        """Writes each of `tables` to a file of its name in `folder`, which is made if need be, and returns the paths.

        Text that begins as a formula does, with =, +, - or @, gets an apostrophe in front.
        """
        return spreadsheet.write_tables(self.tables(), folder)

    def _renamed(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)

    def _planning(self, planned: PlannedTrial | None) -> Self:
        """This analysis with a planned trial. A forecast that cannot be made is refused now, and not when printed."""
        if planned is None:
            return self
        analysis = self._renamed(planned=planned)
        forecast.briefly(analysis._subject())
        return analysis

    def _subject(self) -> Subject:
        raise NotImplementedError

    def _summary(self) -> Summary:
        return summarise(self._subject())

    def _sections(self) -> list[Section]:
        return sections(self._subject())

    def _head(self) -> dict[str, Any]:
        known = {name: getattr(self, name) for name in ("verdict", "warnings", "seed", "versions", "names", "origin")}
        return plain(known) | (
            {"forecast": forecast_dict(self.planned, found)} if self.planned and (found := self.forecast) else {}
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.to_text())}</pre>"

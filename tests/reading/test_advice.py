"""Whatever a refusal offers is safe to follow, and a file is blamed only for its own faults."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from reading.clinical import CASES, EXPECTED, PATIENTS, PLAIN, is_the_table, remedies, saved

import psjax as ps
from psjax.reading.binary import parquet

TINY = pd.read_csv(CASES / "tiny_centres.csv").drop(columns="smoker")
CELLS = ps.Trials(EXPECTED, ["T1", "T2", "T3"]).to_frame()
SOME = PLAIN.index % 9 == 0


def followed(frame, **keywords):
    """The trials that come of taking the first remedy each time, and the keywords that were added."""
    added = {}
    for _ in range(5):
        try:
            return ps.Trials.from_frame(frame, **keywords, **added), added
        except ps.DataError as refusal:
            offered = remedies(refusal)
            assert offered and offered[0][0] not in added, str(refusal)
            added |= dict(offered[:1])
    raise AssertionError(added)


@pytest.mark.parametrize(
    "frame",
    [
        PLAIN.assign(s=np.where(PLAIN.s, "Y", "")),
        PLAIN.assign(s=np.where(PLAIN.s, "X", None)),
        PLAIN.assign(s=np.where(PLAIN.s, 1, np.nan)),
        PLAIN.assign(s=np.where(PLAIN.s, "Y", np.resize(["NA", ""], 180))),
        PLAIN.assign(y=np.where(PLAIN.y, "", "N")),
        PLAIN.assign(z=np.where(PLAIN.z, "Y", ""), s=np.where(PLAIN.s, "Y", "")),
        PLAIN.rename(columns={"trial": "study"}),
        PLAIN.assign(N=2),
        PLAIN.assign(s=np.where(PLAIN.s, "Y", np.where(PLAIN.trial == "T2", "", "N"))),
        PLAIN.assign(s=np.where(PLAIN.s, "Y", np.where(PLAIN.index == 1, "N", ""))),
        PLAIN.assign(s=np.where(PLAIN.s, np.resize(["CR", "PR"], 180), "")),
        CELLS.rename(columns={"count": "Anzahl"}).assign(smoker=[0, 1] * 12),
    ],
)
def test_the_first_remedy_leads_to_the_table(frame):
    trials, added = followed(frame)
    assert is_the_table(trials) and added and "missing" not in added


@pytest.mark.parametrize(
    "spare", [{"age": range(120)}, {"N": [0, 1, 2] * 40}, {"N": [0, 1] * 60}, {"sex": [1, 2] * 60}]
)
def test_tiny_centres_are_never_led_to_a_count(spare):
    assert followed(TINY.assign(**spare))[0].counts.sum() == 120


def test_the_cells_of_tiny_centres_are_still_cells():
    assert ps.Trials.from_frame(pd.concat([TINY] * 3).value_counts().rename("n").reset_index()).counts.sum() == 360


def test_a_death_flag_of_y_or_blank_is_offered_as_such():
    frame = PATIENTS.assign(
        DTHFL=np.where(PATIENTS.status > 0, "Y", ""), days=PATIENTS.days.mask(SOME & (PATIENTS.status == 0), 9)
    )
    with pytest.raises(ps.DataError) as refusal:
        ps.Trials.from_frame(frame, outcome=ps.Landmark(time="days", event="DTHFL", at=365))
    assert remedies(refusal.value) == [("censor_value", "")]
    offered = ps.Trials.from_frame(frame, outcome=ps.Landmark(time="days", event="DTHFL", censor_value="", at=365))
    coded = ps.Trials.from_frame(
        frame.assign(died=frame.status > 0), outcome=ps.Landmark(time="days", event="died", at=365)
    )
    np.testing.assert_array_equal(offered.counts, coded.counts)


def test_dropping_is_offered_with_all_that_it_needs():
    frame = PLAIN.assign(y=PLAIN.y.mask(SOME | ((PLAIN.trial == "T3") & (PLAIN.z == 0))))
    with pytest.raises(ps.DataError, match="biases the effects") as refusal:
        ps.Trials.from_frame(frame)
    trials = ps.Trials.from_frame(frame, **dict(remedies(refusal.value)))
    np.testing.assert_array_equal(trials.counts, ps.Trials.from_frame(PLAIN[~SOME]).counts[:2])


@pytest.mark.parametrize(
    "frame, keywords, message",
    [
        (
            PLAIN.assign(s=np.where(PLAIN.s, 60 + PLAIN.z, np.nan)),
            {"surrogate": ps.Threshold("s", above=50)},
            "be 1 for",
        ),
        (PLAIN.assign(y=PLAIN.y.where(PLAIN.z == 1)), {}, "no trial would have both arms"),
        (CELLS.assign(trial=CELLS.trial.mask(CELLS.trial.duplicated())), {}, "only in its first row"),
        (pd.DataFrame(np.nan, [0], [f"n{cell:03b}" for cell in range(8)]).assign(trial="A"), {}, "with 0 for a cell"),
    ],
)
def test_dropping_is_not_offered_if_nothing_sound_would_remain(frame, keywords, message):
    with pytest.raises(ps.DataError, match=message) as refusal:
        ps.Trials.from_frame(frame, **keywords)
    assert not remedies(refusal.value)


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, PLAIN.to_csv())
    return data.getvalue()


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.zip", zipped("adsl.csv"), 'ZIP archive of "adsl.csv"'),
        ("a.ods", zipped("content.xml"), "OpenDocument"),
        ("a.xlsb", zipped("xl/workbook.bin"), "binary workbook"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        ("a.xpt", b"**COMPRESSED** " * 20, "CPORT"),
        ("a.feather", b"ARROW1\0\0" * 9, "Feather"),
        ("a.sav", PLAIN.to_csv().encode(), "rename it to end in .csv"),
        ("a.rds", gzip.compress(gzip.compress(b"X\n")), "does not begin as an R file"),
        ("a.pkl", b"\x80\x05\x95\0\0", "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ps.DataError, match=message) as refusal:
        ps.read_trials(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_nor_is_one_that_lacks_memory_or_its_encoding(tmp_path, monkeypatch):
    with pytest.raises(ps.DataError, match="Pass the encoding") as refusal:
        ps.read_trials(saved(PLAIN, tmp_path, "sav"), encoding="klingon")
    assert "damaged" not in str(refusal.value)
    monkeypatch.setattr(parquet, "as_piece", lambda _: np.empty(2**60, np.int8))
    with pytest.raises(ps.DataError, match="limit of this process's memory"):
        ps.read_trials(saved(PLAIN, tmp_path, "parquet"))


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta", "sav", "rds", "tsv.gz"])
def test_a_file_that_was_cut_short_is_called_damaged(tmp_path, ending):
    path = saved(PLAIN, tmp_path, ending)
    path.write_bytes(path.read_bytes()[: 2 * path.stat().st_size // 3])
    with pytest.raises(ps.DataError, match="damaged or cut short"):
        ps.read_trials(path)


def test_old_formats_are_known_by_their_ending(tmp_path):
    PLAIN.to_stata(tmp_path / "old.dta", version=114, write_index=False)
    pyreadstat.write_por(PLAIN.astype({"trial": object}), str(tmp_path / "old.por"))
    assert is_the_table(ps.read_trials(tmp_path / "old.dta")) and is_the_table(ps.read_trials(tmp_path / "old.por"))

import pathlib
import re

import psjax as ps


def test_the_python_runs_as_printed(tmp_path, monkeypatch, capsys):
    readme = (pathlib.Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ps, "configure", lambda: None)  # the tests have done that
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], {})
    assert "Probability of benefit" in capsys.readouterr().out and (tmp_path / "effects.png").stat().st_size > 0

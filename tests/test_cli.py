import inspect
import json
import os
import signal
import subprocess
import sys
import time

import pytest

import psjax as ps
from psjax import cli
from psjax.model.spec import ROBUST

PATIENTS = """study,arm,shrinkage,years,CNSR
Łódź,Drug,40,6,1
Łódź,Drug,10,2,0
Łódź,Drug,35,1,1
Łódź,Drug,30,7,0
Łódź,Placebo,30,3,0
Łódź,Placebo,-5,8,1
"""
COLUMNS = ["--trial", "study", "--treatment", "arm", "--surrogate", "shrinkage", "--surrogate-at-least", "30"]
ALIVE = ["--outcome", "years", "--outcome-censor", "CNSR", "--outcome-at", "5", "--censored", "drop"]
COMPLETE = [*COLUMNS, *ALIVE, "--treated", "Drug"]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "patients.csv").write_text(PATIENTS, encoding="utf-8")
    return str(tmp_path / "patients.csv")


@pytest.fixture
def analyzing(monkeypatch):
    """Put a function in place of the analysis, which is slow and has its own tests."""
    monkeypatch.setattr(ps, "configure", lambda: None)
    return lambda function: monkeypatch.setattr(ps, "analyze", function)


def run(*arguments, **settings):
    return subprocess.run([sys.executable, *arguments], stderr=subprocess.PIPE, check=False, **settings)


def test_read_prints_the_table_as_understood(file, capsys):
    assert cli.main(["read", file, *COMPLETE, "--json"]) == 0
    table = json.loads(capsys.readouterr().out)
    assert table["counts"] == [[[[0, 1], [1, 0]], [[1, 0], [0, 2]]]]
    assert cli.main(["read", file, *COMPLETE]) == 0
    assert capsys.readouterr().out == f"{ps.Trials(**table)}\n"


def test_every_keyword_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        cli.main(["read", "--help"])
    flags = capsys.readouterr().out.split()
    for keyword in {*inspect.signature(ps.read_trials).parameters, *inspect.signature(ps.read_effects).parameters} - {
        "path"
    }:
        assert "--" + keyword.replace("_", "-") in flags


@pytest.mark.parametrize(
    "flags, message",
    [
        ([], '"z" for --treatment'),
        ([*COLUMNS, *ALIVE], "--treated Drug or --treated Placebo"),
        ([*COLUMNS, "--outcome", "years", "--outcome-event", "CNSR", "--outcome-at", "5"], "--outcome-censor CNSR"),
        ([*COMPLETE, "--outcome-order", "1", "2"], "--outcome-order"),
        ([*COMPLETE, "--outcome-censor", "gone"], '"gone" for --outcome-censor'),
        ([*COMPLETE, "--outcome-above", "1"], "landmark and a threshold"),
        ([*COMPLETE, "--surrogate-below", "1"], "exactly one of --surrogate-above"),
        (["--censored", "drop"], "applies to a landmark"),
    ],
)
def test_errors_name_flags(file, capsys, flags, message):
    assert cli.main(["analyze", file, *flags]) == 2
    out, err = capsys.readouterr()
    assert message in err and "=" not in err.splitlines()[-1] and not out


def test_json_is_alone_and_warnings_are_plain(file, capsys, analyzing):
    class Analysis:
        to_html = save = None

        def __init__(self, trials, *, seed, **_):
            print("chatter")
            ps.core.errors.warn("the chains disagree")
            self.to_dict = lambda: {"seed": seed, "patients": trials.counts.sum(), "bounds": [None, None]}

    analyzing(Analysis)
    assert cli.main(["analyze", file, *COMPLETE, "--json", "--seed", "7"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == {"seed": 7, "patients": 5, "bounds": [None, None]}
    assert "psjax: warning: the chains disagree" in err.splitlines()


def test_an_interrupt_leaves_no_traceback(file, capsys, analyzing):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    analyzing(interrupted)
    assert cli.main(["analyze", file, *COMPLETE]) == 130
    assert capsys.readouterr().err.endswith("psjax: interrupted.\n")


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_nothing_heavy(flag):
    result = run("-X", "importtime", "-m", "psjax", flag, stdout=subprocess.PIPE, text=True)
    assert result.returncode == 0 and "psjax" in result.stdout
    assert not {"numpy", "pandas", "jax"} & set(result.stderr.split())


def test_reading_needs_neither_jax_nor_a_unicode_terminal(file):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = run("-X", "importtime", "-m", "psjax", "read", file, *COMPLETE, stdout=subprocess.PIPE, env=ascii_only)
    assert result.returncode == 0 and rb"\u0141" in result.stdout
    assert b"jax" not in result.stderr.split()


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe differently.")
def test_a_closed_pipe_is_quiet(file):
    reader, writer = os.pipe()
    os.close(reader)
    result = run("-m", "psjax", "read", file, *COMPLETE, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--html", "{folder}/absent/report.html"], "does not exist"),
        (["--save", "{file}"], "would be overwritten"),
        (["--html", "{folder}/out", "--save", "{folder}/out"], "the same file"),
        (["--margin", "5"], "margin is 5.0"),
        (["--csv", "{file}"], "it is a file"),
        (["--csv", "{folder}"], "holds a data file"),
        (["--csv", "{folder}/absent/tables"], "does not exist"),
        (["--csv", "{folder}/out", "--html", "{folder}/out"], "the same file"),
        (["--full", "--json"], "Leave one of them out"),
        (["--surrogate-name", " "], "text of 1 to 60 characters"),
    ],
)
def test_bad_analysis_options_are_refused_before_any_work(file, tmp_path, capsys, monkeypatch, flags, message):
    monkeypatch.setattr(ps, "configure", lambda: None)
    assert cli.main(["analyze", file, *COMPLETE, *(flag.format(file=file, folder=tmp_path) for flag in flags)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "kind", "model"),
    [
        (["--example"], None, None),
        (["--example", "valid", "--model", "paper"], "valid", "paper"),
        (["--model", "monotone", "--example", "direct"], "direct", ROBUST.replace(monotone=True)),
        (["--example", "valid", "--no-robust"], "valid", ps.Model(random_effects=True)),
        (["--model", "monotone", "--no-robust", "--example"], None, ps.Model(random_effects=True, monotone=True)),
    ],
)
def test_the_example_and_the_model_are_those_named(flags, kind, model, analyzing):
    calls = []

    class Analysis:
        to_html = save = None

        def __init__(self, trials, **options):
            calls.append((trials, options))

    analyzing(Analysis)
    assert cli.main(["analyze", *flags]) == 0
    ((trials, options),) = calls
    assert (trials.counts == ps.example_trials(kind).counts).all() and options.get("model") == model


@pytest.mark.skipif(sys.platform == "win32", reason="It has no signal for one process.")
def test_ctrl_c_ends_the_process_while_the_main_thread_is_in_compiled_code():
    code = """
import hashlib, signal, psjax.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
psjax.cli.main = lambda: print(flush=True) or hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
psjax.cli.run()
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1], process.returncode) == (b"psjax: interrupted.\n", 130)
        finally:
            process.kill()

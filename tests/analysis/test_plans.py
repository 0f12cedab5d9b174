"""The store of evidence, and a plan that is added from outside. Nothing here is sampled."""

import dataclasses
import os
import signal
import threading
import time
import weakref

import pytest
from analysis.altering import saved

import psjax as ps
from psjax.analysis import caveats, grounds
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Decision, found
from psjax.analysis.plan import Plan, plan_for
from psjax.analysis.plans import SETTINGS
from psjax.analysis.store import Group, Step, Store
from psjax.checks.goodness import FIT_LEVEL
from psjax.core.batching import checkpoint, parallel_map


def logged(calls, name, value, when="later"):
    return {name: Step(lambda _: calls.append(name) or value, when)}


def test_only_the_parts_that_are_read_are_computed():
    calls = []
    store = Store(logged(calls, "a", 1, "first") | logged(calls, "models/b", 2) | logged(calls, "models/c", 3))
    store.compute(everything=False)
    models = Group(store, "models")
    assert models and "c" in models and list(models) == ["b", "c"] and calls == ["a"]
    assert (models["b"], models["b"], store.get("d"), calls) == (2, 2, None, ["a", "models/b"])
    store.compute()
    assert calls == ["a", "models/b", "models/c"]


def test_a_store_is_freed_as_soon_as_it_is_dropped():
    store = Store({"a": Step(lambda _: 1), "b": Step(lambda parts: parts["a"])})
    alive = weakref.ref(store)
    del store
    assert alive() is None


def test_an_interrupt_stops_the_threads_and_the_part_can_be_read_again():
    meeting, stopped, main = threading.Barrier(2), threading.Semaphore(0), threading.get_ident()

    def until_cancelled(_):
        if meeting.wait(60) == 0:
            signal.pthread_kill(main, signal.SIGINT)
        try:
            for _ in range(6000):
                checkpoint()
                time.sleep(0.01)
        except KeyboardInterrupt:
            stopped.release()
            raise

    attempts = iter([until_cancelled, abs])
    store = Store({"a": Step(lambda _: parallel_map(next(attempts), [-1, -2]))})
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        store["a"]
    signal.signal(signal.SIGINT, previous)
    assert stopped.acquire(timeout=60) and stopped.acquire(timeout=60) and store["a"] == [1, 2]


def test_another_process_reads_finished_parts_and_is_refused_the_rest(monkeypatch):
    store = Store({"a": Step(lambda _: 1, "first"), "b": Step(lambda _: 2)})
    store.compute(everything=False)
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert store["a"] == 1
    for read in (lambda: store["b"], store.compute):
        with pytest.raises(RuntimeError, match=r"full=True.*spawn"):
            read()


CALLS = []
TOY = Plan(
    vocabulary="psjax.report.words.settings:SURROGATE",
    steps=lambda *_: (
        logged(CALLS, "primary", saved().main, "first")
        | logged(CALLS, "trial_level", None, "first")
        | logged(CALLS, "monotonicity_test", None)
    ),
    decide=lambda evidence: Decision("undetermined", found("model_rejected"), {}),
    findings=(grounds.effects,),
    caveats=(caveats.coding,),
)


def test_a_new_plan_takes_one_registration(monkeypatch):
    monkeypatch.setitem(SETTINGS, "toy", f"{__name__}:TOY")
    analysis = ps.analyze(saved().trials, setting="toy").with_names(outcome_name="cure")
    assert "cure" in str(analysis) and analysis.verdict.coded_caveats == (found("coding_assumed"),)
    assert CALLS == ["primary", "trial_level"]
    changed = dataclasses.replace(analysis, names={})
    assert (changed.monotonicity_test, changed.models, CALLS[2:]) == (None, {}, ["monotonicity_test"])
    assert analysis.verdict.findings[0] and "EFFECTS IN EACH STRATUM" in analysis.to_text(full=True)
    with pytest.raises(ValueError, match="setting is 'toy'"):
        ps.analyze(saved().trials, setting="toy", model="paper")


def test_the_fit_of_the_primary_model_is_judged_without_its_other_checks():
    analysis = saved()
    options = dataclasses.replace(analysis.options, model=ps.Model(random_effects=True))
    plan = plan_for(options)
    known = {"posterior": analysis.main.posterior, "check": analysis.main.weakness.check}
    evidence = Evidence(analysis.trials, options, Store(plan.steps(analysis.trials, options), known))
    assert evidence.posterior is known["posterior"] and evidence.fits == (known["check"].p_value >= FIT_LEVEL)
    assert "primary" in evidence.store.waiting("first")

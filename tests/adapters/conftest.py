"""A host agrees with itself, so every test of an adapter must also show that we ran the calls."""

import re

import pytest

from threej_adapters._common import report


@pytest.fixture(autouse=True)
def we_served_the_calls(request, monkeypatch):
    """Some call must be served, and none handed back, unless a marker says what is expected.

    ``pytest --hand-back PATH`` forces one seam to hand back, which some test must then notice.
    """
    monkeypatch.setattr(report, "_totals", {})
    forced, timed = request.config.getoption("--hand-back"), report.timed

    def forcing(name, reason, call):
        if name == forced and not reason:
            raise report.HandBack("it was forced to")
        return timed(name, reason, call)

    if forced:
        monkeypatch.setattr(report, "timed", forcing)
    yield
    if getattr(request.node, "was_skipped", False):
        return
    totals, marks = report.totals(), list(request.node.iter_markers("hands_back"))
    expected = "|".join(reason for mark in marks for reason in mark.args) or "^$"
    assert [key for key in totals if key[1] and not re.search(expected, key[1])] == []
    is_all_the_hosts = any(mark.kwargs.get("everything") for mark in marks)
    if not (is_all_the_hosts or request.node.get_closest_marker("serves_nothing")):
        assert [name for name, reason in totals if not reason], "no call was served"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    outcome = yield
    item.was_skipped = getattr(item, "was_skipped", False) or outcome.skipped
    return outcome

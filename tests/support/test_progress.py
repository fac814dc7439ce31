import io
import sys
import time

import pytest

from cobaya_flaglet.support import progress


class RowFilter(io.StringIO):
    def wait_for(self, text):
        deadline = time.monotonic() + 60
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.01)


def screen(monkeypatch, terminal, patience=0.02):
    monkeypatch.setattr(sys, "stderr", shown := RowFilter())
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(progress, "LOG_PATIENCE", patience)
    shown.isatty = lambda: terminal
    return shown


@pytest.mark.parametrize("terminal", [True, False])
def test_the_innermost_slow_step_is_named(monkeypatch, terminal):
    shown = screen(monkeypatch, terminal)
    with progress.step("measure"):
        shown.wait_for("measure: ")
        with progress.step("Running CAMB"):
            shown.wait_for("Running CAMB: ")
    if terminal:
        assert "\n" not in shown.getvalue() and shown.getvalue().split("\r")[-2].isspace()
    else:
        assert shown.getvalue().endswith(" s so far\n") and "\r" not in shown.getvalue()


def test_a_bar_shows_during_one_slow_item_and_ends_full(monkeypatch):
    shown = screen(monkeypatch, True)
    with progress.step("mocks"):
        for item in progress.progress("ab", "Measuring"):
            shown.wait_for("0/2" if item == "a" else "1/2")
    assert "Measuring: 100%" in shown.getvalue().split("\n")[0].split("\r")[-1]


def test_quick_work_is_silent(monkeypatch):
    shown = screen(monkeypatch, True, patience=600)
    with progress.step("info"):
        assert list(progress.progress(range(3), "Counting")) == [0, 1, 2]
    assert shown.getvalue() == ""

"""Showing that long work goes on: a bar where it can be counted, and else its name and the time so far."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from tqdm import tqdm

from cobaya_flaglet.support.ranks import rank
from cobaya_flaglet.support.workers import WORKER_NAME

T = TypeVar("T")

PATIENCE = 2.0  # seconds of silence on a terminal
LOG_PATIENCE = 10.0  # and in a file, where every line stays


def _silent() -> bool:
    return rank() > 0 or multiprocessing.current_process().name == WORKER_NAME


class _Status:
    """The steps and bars that are under way. A thread reports the innermost one during long silences."""

    def __init__(self) -> None:
        self.steps: list[tuple[str, float]] = []
        self.bars: list[Any] = []
        self.lock = threading.RLock()
        self._last_word, self._width = 0.0, 0

    def clear(self) -> None:
        with self.lock:
            if self._width:
                print(" " * self._width, end="\r", file=sys.stderr, flush=True)
            self._last_word, self._width = time.monotonic(), 0

    def watch(self, done: threading.Event) -> None:
        while not done.wait(PATIENCE / 4):
            with self.lock, suppress(OSError, ValueError):
                self._show()

    def _show(self) -> None:
        now, terminal = time.monotonic(), sys.stderr.isatty()
        label, start = self.steps[-1]
        if now - self._last_word < (PATIENCE if terminal else max(LOG_PATIENCE, (now - start) / 4)):
            return
        text = f"{label}: {now - start:.0f} s so far"
        if self.bars:
            self.bars[-1].update(0)
        elif terminal:
            print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
            self._width = max(self._width, len(text))
        else:
            print(text, file=sys.stderr, flush=True)
            self._last_word = now


_status = _Status()


class _Bar(tqdm):
    """A bar that the status line makes way for, and keeps ticking while one item takes long."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        if not self.disable:
            with _status.lock:
                _status.clear()
                _status.bars.append(self)

    def __iter__(self) -> Iterator[Any]:
        with self:
            for item in self.iterable:
                yield item
                self.update()

    def close(self) -> None:
        with _status.lock:
            _status.bars = [bar for bar in _status.bars if bar is not self]
        super().close()


def progress(
    items: Iterable[T] | None, label: str, total: int | None = None, unit: str = "it"
) -> "tqdm[Any]":
    """A progress bar, on the first rank alone and only for work that takes a while."""
    return _Bar(
        items,
        desc=label,
        total=total,
        unit=unit,
        delay=PATIENCE,
        mininterval=0.2 if sys.stderr.isatty() else LOG_PATIENCE,
        miniters=0,
        smoothing=0,
        disable=_silent(),
    )


@contextmanager
def step(label: str) -> Iterator[None]:
    """Name work that cannot be counted, with the time so far, if it runs for long in silence. Steps nest."""
    if _silent():
        yield
        return
    done = threading.Event()
    watcher = threading.Thread(target=_status.watch, args=(done,), daemon=True)
    with _status.lock:
        if not _status.steps:
            _status.clear()
            with suppress(RuntimeError):  # the job may start no more threads
                watcher.start()
        _status.steps.append((label, time.monotonic()))
    try:
        yield
    finally:
        done.set()
        if watcher.is_alive():
            watcher.join()
        with _status.lock:
            _status.steps.pop()
            if not _status.steps:
                _status.clear()


@contextmanager
def speaking() -> Iterator[None]:
    """Hide the status line while the block prints, so that the two do not overwrite each other."""
    with _status.lock:
        _status.clear()
        yield

"""Timing, and one line of the results."""

import os
import statistics
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Line:
    work: str
    against: str
    figure: str

    def __str__(self):
        return f"| {self.work} | {self.against} | {self.figure} |"


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def cpu_seconds(function):
    """The CPU time of the processes that a function starts and waits for."""
    before = os.times()
    function()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def side_by_side(*functions, repeats=5):
    """The median time of each. They take turns, so that a busy spell slows them all."""
    times = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def faster(work, against, ours, theirs):
    ratio = theirs / ours
    return Line(work, against, f"{ratio:,.{int(ratio < 100)}f}× faster ({ours:.3g} s, {theirs:.3g} s)")


def times_as_long(work, against, ours, theirs):
    return Line(work, against, f"{ours / theirs:.2f}× the time ({ours:.3g} s, {theirs:.3g} s)")


def times_as_large(work, against, ours, theirs):
    return Line(work, against, f"{ours / theirs:.2f}× the size ({ours / 1e6:.3g} MB, {theirs / 1e6:.3g} MB)")


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def medians(measure, repeats):
    """The median of each of the figures that `measure` returns."""
    return [statistics.median(column) for column in zip(*(measure() for _ in range(repeats)), strict=True)]


def process(*command, cwd=None):
    """Run a command to its end. Returns its seconds, and the peak memory of all its processes in GiB."""
    start, peak = time.perf_counter(), 0
    child = psutil.Popen(
        [str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, cwd=cwd
    )
    while True:
        try:
            _, messages = child.communicate(timeout=0.1)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (child, *child.children(True))))
    if child.returncode:
        raise RuntimeError(f"{command} failed:\n{messages.decode()}")
    return time.perf_counter() - start, peak / 2**30

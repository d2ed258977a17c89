"""Timing, and one line of the results."""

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
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {self.work} | {self.against} | {self.figure} | {self.target} | {verdict} |"


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(*functions, repeats=5):
    """The median time of each. They take turns, so that a busy spell slows them all."""
    times = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def faster(work, against, ours, theirs, target):
    ratio = theirs / ours
    figure = f"{ratio:,.{int(ratio < 100)}f}× faster ({ours:.3g} s, {theirs:.3g} s)"
    return Line(work, against, figure, f"{target:,}× faster", ratio >= target)


def at_most(work, against, ours, theirs, target=None):
    figure = f"{ours / theirs:.2f}× the time ({ours:.3g} s, {theirs:.3g} s)"
    if target is None:
        return Line(work, against, figure)
    return Line(work, against, figure, f"at most {target}×", ours / theirs <= target)


def process(*command):
    """Run a command to its end. Returns its seconds, and its peak memory in GiB."""
    start, peak = time.perf_counter(), 0
    child = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    while True:
        try:
            _, messages = child.communicate(timeout=0.1)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                peak = max(peak, child.memory_info().rss)
    if child.returncode:
        raise RuntimeError(f"{command} failed:\n{messages.decode()}")
    return time.perf_counter() - start, peak / 2**30

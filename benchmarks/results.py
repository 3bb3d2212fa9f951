"""Collects the benchmarks' figures and prints those that docs/performance.md gives."""

import os
import platform
import re
import timeit
from collections import defaultdict
from importlib import metadata
from pathlib import Path


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def in_turn(first, second, rounds):
    """The best seconds of each, taken alternately so that both meet the same machine."""
    times = [[timeit.timeit(task, number=1) for task in (first, second)] for _ in range(rounds)]
    return map(min, zip(*times, strict=True))


def peak_memory():
    """This process's peak, in bytes, on Linux. ru_maxrss would start from its parent's."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def machine():
    from mortcore.kernels import instruction_set

    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    processor = named[1] if named else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {instruction_set()}"


class Results:
    def __init__(self):
        self._ours = {}
        self._baselines = defaultdict(dict)
        self._figures = []
        self.versions = {"Python": platform.python_version()}

    def ours(self, group, seconds, target=None):
        self._ours[group] = (seconds, target)

    def baseline(self, group, name, seconds):
        self._baselines[group][name] = seconds

    def figure(self, label, value, target=""):
        """`value` and `target` are text with their units, such as "212 MB" and "under 300 MB"."""
        self._figures.append((label, value, target))

    def run(self):
        """What `saved` compares."""
        return {
            "machine": machine(),
            "seconds": {group: seconds for group, (seconds, _) in self._ours.items()},
            "baselines": {
                group: min(times.values()) for group, times in self._baselines.items() if times
            },
            "figures": {label: value for label, value, _ in self._figures},
        }

    def markdown(self):
        lines = ["| Task | mortcore | Fastest baseline | Its time | Ratio | Target |"]
        lines.append("|---|--:|---|--:|--:|--:|")
        for group, (seconds, target) in self._ours.items():
            race = ["none of equal accuracy", "", "", ""]
            if self._baselines[group]:
                name, theirs = min(self._baselines[group].items(), key=lambda item: item[1])
                ratio = theirs / seconds
                aim = f"{target:,g}{'' if ratio >= target else ', missed'}" if target else ""
                race = [name, duration(theirs), f"{ratio:,.{0 if ratio >= 10 else 2}f}", aim]
            lines.append("| " + " | ".join([group, duration(seconds), *race]) + " |")
        lines += ["", "| Measure | Value | Target |", "|---|--:|---|"]
        lines += ["| " + " | ".join(figure) + " |" for figure in self._figures]
        installed = {package.name.lower(): package.version for package in metadata.distributions()}
        wanted = ("mortcore", "numpy", "numba", "pandas", "pystmomo")
        versions = self.versions | {name: installed[name] for name in wanted if name in installed}
        listed = ", ".join(f"{name} {version}" for name, version in versions.items())
        lines += ["", f"{machine()}; {listed}."]
        return "\n".join(lines)

"""Compares a run of the benchmarks with a saved one, and names what got slower."""

import json
import re

from benchmarks.results import duration

NOISE = 1.25  # a shared machine moves a time by this much
_UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6}
_PARTS = ("seconds", "baselines", "figures")


def compare_and_save(run, path, replace):
    """The comparison as text. What the file lacks is added to it; with `replace`, everything."""
    before = json.loads(path.read_text()) if path.exists() else None
    kept = run if replace or not before else before
    if before and before["machine"] == run["machine"]:
        kept = kept | {part: run[part] | before[part] | kept[part] for part in _PARTS}
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(kept, indent=1))
    if not before:
        return f"There was none, so this run is saved in {path}."
    return "\n".join(changes(before, run))


def changes(before, now):
    """Lines on the times that grew, and on other figures that moved, by more than the noise."""
    lines = []
    if before["machine"] != now["machine"]:
        lines.append(f"The saved run was on another machine: {before['machine']}.")
    (old_times, old_rest), (times, rest) = _measures(before), _measures(now)
    slower = [name for name, time in times.items() if time > NOISE * old_times.get(name, time)]
    for name in slower:
        old, new = old_times[name], times[name]
        line = f"SLOWER, {new / old:.2f} times: {name}, from {duration(old)} to {duration(new)}"
        if name in before["baselines"] and name in now["baselines"]:
            line += (
                f"; its baseline, {now['baselines'][name] / before['baselines'][name]:.2f} times"
            )
        lines.append(line)
    if not slower:
        count = len(times.keys() & old_times.keys())
        lines.append(f"None of {count} times is more than {NOISE - 1:.0%} slower.")
    for name, value in rest.items():
        low, high = sorted([value, old_rest.get(name, value)])
        if high > NOISE * low:
            lines.append(f"Moved: {name}, from {before['figures'][name]} to {now['figures'][name]}")
    return lines


def _measures(run):
    """Seconds by name, and the first number of every other figure."""
    times, rest = dict(run["seconds"]), {}
    for label, text in run["figures"].items():
        if found := re.search(r"(\d[\d,]*\.?\d*(?:e[+-]\d+)?)(?: (s|ms|µs)\b)?", text):
            number = float(found[1].replace(",", ""))
            (times if found[2] else rest)[label] = number * _UNITS.get(found[2], 1)
    return times, rest

"""The part of `fit_rejection.py` that fits the weights, and judges them on held-out folds."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from regressions import Regressions
from scipy.optimize import minimize
from scipy.special import expit, log_expit

FOLDS = 5
RIDGE = 1.0
"""Draws the weights, of measures scaled to unit variance, towards zero."""
LEAST_SCALE = 0.05
"""Or a measure that hardly varies in the recordings would get a huge weight."""
SENSITIVITIES = (0.1, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9)


def fit_all(recordings: list[dict], model: Regressions, write: bool, plot: Path | None) -> None:
    weights, curves = dict(model.module.WEIGHTS), {}
    for kind in model.signs:
        sets = {r["set"] for r in recordings if _of(kind, r)}
        own = [r for r in recordings if r["set"] in sets]
        tasks = sorted({each["task"] for recording in own for each in _of(kind, recording)})
        candidates = [each for recording in own for each in _of(kind, recording)]
        _assign_folds(kind, own)
        for fold in range(FOLDS):
            trained = {task: _fit(model, task, own, fold) for task in tasks}
            for each in (c for c in candidates if c["fold"] == fold):
                each["confidence"] = _confidence(trained[each["task"]], each["measures"])
        if tasks:
            weights |= {task: _fit(model, task, own) for task in tasks}
            curves[kind] = _curves(kind, own)
            _report(kind, {task: weights[task] for task in tasks}, curves[kind])
    if write:
        _write(Path(model.module.__file__), weights)
    if plot:
        _plot(curves, plot)


def _kind(task: str) -> str:
    return task.removesuffix(", short")


def _of(kind: str, recording: dict) -> list[dict]:
    return [each for each in recording["candidates"] if _kind(each["task"]) == kind]


def _assign_folds(kind: str, recordings: list[dict]) -> None:
    """By wake phrase, with its false alarms too; or else by speaker. Each gets a like share."""
    keys = [
        (each, each["text"] if "wake" in kind else recording["group"])
        for recording in recordings
        for each in _of(kind, recording)
    ]
    sayings = Counter({key: 0 for _, key in keys})
    sayings.update(key for each, key in keys if each["is_right"])
    ranks = {key: rank for rank, (key, _) in enumerate(sayings.most_common())}
    for each, key in keys:
        each["fold"] = ranks[key] % FOLDS


def _fit(
    model: Regressions, task: str, recordings: list[dict], held_out: int = -1
) -> dict[str, tuple[float, float]]:
    """A saying is heard if any one of its right candidates is, so a second round takes only the
    best of each. A wrong one within a saying may be a part of it, or misheard, and is left out."""
    costs = model.false_alarm_costs
    false_costs = costs.get(task) or costs[task.removeprefix("verified ")]
    weights: dict[str, tuple[float, float]] = {}
    for _ in range(2):
        cases = []
        for recording in recordings:
            own = [c for c in recording["candidates"] if c["task"] == task]
            own = [c for c in own if c.get("fold") != held_out]
            right = [c["measures"] for c in own if c["is_right"]]
            if right and weights:
                right = [max(right, key=lambda measures: _confidence(weights, measures))]
            cases += [(1.0, measures) for measures in right]
            if not recording["is_saying"]:
                cost = -false_costs[recording["scene"] != "other"]
                cases += [(cost, each["measures"]) for each in own]
        weights = _regress(model.signs[_kind(task)], cases)
    return weights


def _regress(signs: dict[str, int], judged: list[tuple[float, dict]]) -> dict:
    """Each case is its cost, below 0 for a false alarm, and its measures."""
    names = list(signs)
    cases = [[cost, *(measures[name] for name in names)] for cost, measures in judged]
    costs, values = np.array(cases)[:, 0], np.array(cases)[:, 1:]
    usual, scale = np.median(values[costs > 0], axis=0), values.std(axis=0) + LEAST_SCALE
    signed = np.sign(costs)[:, None] * np.c_[np.ones(len(costs)), (values - usual) / scale]

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        shrunk, margins = RIDGE * np.r_[0, w[1:]], signed @ w
        gradient = shrunk - (np.abs(costs) * expit(-margins)) @ signed
        return shrunk @ w / 2 - np.abs(costs) @ log_expit(margins), gradient

    bounds = [(0 if s > 0 else None, 0 if s < 0 else None) for s in (0, *signs.values())]
    bias, *found = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    pairs = zip(["bias", *names], [bias, *(found / scale)], [0, *usual], strict=True)
    return {name: (float(f"{w:.3g}"), float(f"{u:.3g}")) for name, w, u in pairs if w}


def _confidence(weights: dict[str, tuple[float, float]], measures: dict[str, float]) -> float:
    values = measures | {"bias": 1}
    return float(expit(sum(w * (values[name] - usual) for name, (w, usual) in weights.items())))


def _curves(task: str, recordings: list[dict]) -> dict:
    """For each set and scene, the confidences that decide; and for talk, its hours."""
    found: dict = defaultdict(lambda: {"missed": defaultdict(list), "false": [], "hours": 0.0})
    for recording in recordings:
        own, candidates = found[recording["set"]], _of(task, recording)
        if recording["scene"] == "other":
            own["false"] += [each["confidence"] for each in candidates]
            own["hours"] += recording["seconds"] / 3600
        else:
            wanted = [c for c in candidates if c["is_right"] or not recording["is_saying"]]
            row = recording["scene"] if recording["is_saying"] else "near misses"
            own["missed"][row].append(max((c["confidence"] for c in wanted), default=0))
    return found


def _report(task: str, weights: dict, curves: dict) -> None:
    print(f"## {task}\n\n{weights}\n")
    print("| Sensitivity |", " | ".join(map(str, SENSITIVITIES)), "|")
    for name, own in curves.items():
        for scene, confidences in own["missed"].items():
            cells = (f"{np.mean(np.less_equal(confidences, 1 - s)):.0%}" for s in SENSITIVITIES)
            print(f"| {name}, {scene}: refused, of {len(confidences)} |", " | ".join(cells), "|")
        if own["hours"]:
            cells = (str(sum(np.greater(own["false"], 1 - s))) for s in SENSITIVITIES)
            print(f"| {name}: false in {60 * own['hours']:.0f} min |", " | ".join(cells), "|")
    print()


def _write(path: Path, weights: dict) -> None:
    lines = [path.read_text().partition("\nWEIGHTS")[0], "WEIGHTS = {"]
    for task, own in weights.items():
        lines += [f'    "{task}": {{', *(f'        "{k}": {v},' for k, v in own.items()), "    },"]
    path.write_text("\n".join([*lines, "}", ""]))


def _plot(curves: dict, path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    panels = [
        (f"{name}, {'with Whisper' if 'verified' in task else 'built in'}", own)
        for task, sets in curves.items()
        for name, own in sets.items()
        if own["hours"] and len(own["missed"]) > 4
    ]
    rows, levels = -(-len(panels) // 2), np.r_[0.5, expit(np.linspace(-7, 7, 141))]
    figure, axes = pyplot.subplots(rows, 2, figsize=(10, 3.3 * rows), layout="constrained")
    for axis, (title, own) in zip(np.ravel(axes), sorted(panels, key=lambda p: p[0]), strict=False):
        false = np.greater.outer(own["false"], levels).sum(axis=0) / own["hours"]
        for scene, confidences in own["missed"].items():
            if scene != "near misses":
                missed = 100 * np.less_equal.outer(confidences, levels).mean(axis=0)
                (line,) = axis.plot(false[1:], missed[1:], label=scene)
                axis.plot(false[0], missed[0], "o", color=line.get_color())
        axis.set(title=title, xlabel="false alarms an hour", ylabel="missed, %")
        axis.set(xlim=(-1, 40), ylim=(-1, 50))
        axis.legend(fontsize="small")
    figure.savefig(path, dpi=80)

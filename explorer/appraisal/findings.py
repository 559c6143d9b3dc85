"""The parts of an appraisal, turned into fields on the nodes and into scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from explorer.appraisal.statistics import f_test
from explorer.imaging import Tomogram
from workers.inversion.tomography import patterns
from workers.inversion.tomography.resolution import N_PROBES, Sums
from workers.problem import Floats, P, S

_RESOLVED = 0.1  # the least diagonal of a node that is shown and scored
_SHARE_OF_BEST = 0.25  # a smooth model has a low diagonal everywhere, and is judged by its best
FITTING_RMS = 1.1  # times the result's: a start that ends above this has failed
PATTERNS = ("checkerboard", "sinusoid", "anomaly", "spike")  # laid on the result
MODELS = ("own", "model")  # sought from the 1-D start
START_KINDS = ("starts", "random_starts")
_NAMES = ("vp", "vs", "vp_vs")
_LEAKING_CHANGE = 0.01

Arrays = dict[str, np.ndarray]


class NodeField(NamedTuple):
    """A variable of the file."""

    name: str
    values: Floats  # (node,)
    units: str
    meaning: str


def _each(form: str, values: Floats, units: str, meaning: str) -> Iterator[NodeField]:
    """Of Vp, Vs and perhaps Vp/Vs."""
    for name, own in zip(_NAMES, values, strict=False):
        yield NodeField(form.format(name), own, units, meaning)


def _with_ratio(ln_velocity: Floats) -> Floats:
    vp, vs = np.moveaxis(ln_velocity, -2, 0)
    return np.stack([vp, vs, vp - vs], axis=-2)


@dataclass(frozen=True, eq=False)
class Findings:
    """The arrays of each part's tasks, by their labels where they have any."""

    tomogram: Tomogram
    parts: dict[str, list[tuple[str, Arrays]]]

    def _all(self, part: str) -> list[Arrays]:
        return [arrays for _, arrays in self.parts.get(part, [])]

    @cached_property
    def _of_unknowns(self) -> Sums:
        return Sums.total([Sums(**arrays) for arrays in self._all("resolution")])

    @cached_property
    def sums(self) -> Sums:
        """Those of the resolution matrix, at each node."""
        return self._of_unknowns.on_grid(self.tomogram.plan.method.basis)

    @cached_property
    def resolved_above(self) -> float:
        """The least diagonal that counts as resolved, as a round number."""
        sampled = self.sums.diagonal[self.tomogram.node_rays > 0]
        level = min(_RESOLVED, _SHARE_OF_BEST * np.quantile(sampled, 0.98))
        return float(f"{max(level, _RESOLVED / 20):.1g}")

    @cached_property
    def is_resolved(self) -> np.ndarray:
        """For each (phase, node)."""
        return self.sums.diagonal >= self.resolved_above

    @property
    def event_leakage_km(self) -> Floats:
        """Each event's RMS shift by what the model misses of random structure of 1 %."""
        return _LEAKING_CHANGE * np.sqrt(self.sums.event_km2)

    def _likeness(self, one: Floats, other: Floats, phase: int, lateral: bool) -> patterns.Likeness:
        shown = self.is_resolved[phase]
        pair = [field[phase, shown] for field in (one, other)]
        if lateral:
            depth_km = np.resize(self.tomogram.plan.nodes.depth_km, len(shown))[shown]
            pair = [patterns.lateral(values, depth_km) for values in pair]
        return patterns.likeness(*pair)

    def _changes(self, test: str) -> tuple[Floats, Floats]:
        """The true and the recovered ln velocity, less that of the test's base."""
        [arrays] = self._all(test)
        return arrays["true"] - arrays["base"], arrays["ln_velocity"] - arrays["base"]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test and phase."""
        pairs = {test: self._changes(test) for test in PATTERNS + MODELS if test in self.parts}
        if "spike" in pairs:  # is the linear theory true of the real inversion?
            pairs["spike"] = self._all("spike")[0]["linear"], pairs["spike"][1]
        if halves := self._all("halves"):
            pairs["halves"] = halves[0]["ln_velocity"], halves[1]["ln_velocity"]
        rows = []
        for test, pair in pairs.items():
            arrays = self._all(test)[0]
            error_km = arrays.get("error_km")
            if error_km is None:
                apart_km = arrays["position_km"] - halves[1]["position_km"]
                error_km = np.linalg.norm(apart_km, axis=1)
            error_km = error_km[np.isnan(self.tomogram.plan.problem.known_km[:, 0])]
            rows += [
                {
                    "test": test,
                    "phase": "PS"[phase],
                    **self._likeness(*pair, phase, lateral=test not in PATTERNS)._asdict(),
                    "n_nodes": int(self.is_resolved[phase].sum()),
                    "event_error_km": float(np.median(error_km)) if len(error_km) else np.nan,
                }
                for phase in (P, S)
            ]
        return pd.DataFrame(rows)

    @cached_property
    def starts(self) -> pd.DataFrame:
        """A row for each other start."""
        final, most_s = self.tomogram.final, FITTING_RMS * self.tomogram.facts["rms_s"]
        rows = []
        for kind in START_KINDS:
            for label, arrays in self.parts.get(kind, []):
                apart = np.where(self.is_resolved, arrays["ln_velocity"] - final.ln_velocity, 0)
                rms = np.sqrt(np.square(apart).sum(1) / np.maximum(self.is_resolved.sum(1), 1))
                deeper_km = np.median(arrays["position_km"][:, 2] - final.position_km[:, 2])
                rms_s = float(arrays["rms_s"][0])
                rows.append([kind, label, rms_s, rms_s <= most_s, *(100 * rms), deeper_km])
        names = ["kind", "start", "rms_s", "fits", "vp_percent", "vs_percent", "deeper_km"]
        return pd.DataFrame(rows, columns=names)

    def _fitting(self, kind: str) -> Floats | None:
        """The (start, Vp or Vs or Vp/Vs, node) logarithms of those that fit, if several do."""
        fits = self.starts["fits"][self.starts["kind"] == kind]
        ends = [each["ln_velocity"] for each, ok in zip(self._all(kind), fits, strict=True) if ok]
        return _with_ratio(np.array(ends)) if len(ends) > 1 else None

    def _linear_fields(self) -> Iterator[NodeField]:
        sums, [coverage] = self.sums, self._all("coverage")
        for phase, sum_km in zip("ps", coverage["weight_sum_km"], strict=True):
            yield NodeField(f"dws_{phase}", sum_km, "km", "derivative weight sum")
        diagonal = np.vstack([sums.diagonal, sums.diagonal_of_ratio])
        yield from _each("resolution_{}", diagonal, "1", "diagonal of the resolution matrix")
        yield from _each("spread_{}", sums.spread_km, "km", "RMS radius of the resolving kernel")
        yield from _each("leakage_{}", sums.leakage, "1", "kernel in the other phase over its own")
        errors = coverage["sigmas"] * np.sqrt(np.maximum([sums.variance, sums.noise], 0))
        yield from _each("error_{}", errors[0], "1", "relative standard error, a posteriori")
        yield from _each("noise_{}", errors[1], "1", "relative standard error from the picks alone")

    def node_fields(self) -> Iterator[NodeField]:
        """All that lies on the nodes."""
        yield from self._linear_fields()
        for test in (each for each in PATTERNS + MODELS if each in self.parts):
            base = "the result" if test in PATTERNS else "the 1-D model"
            true, found = np.expm1(_with_ratio(np.array(self._changes(test))))
            yield from _each(test + "_true_{}", true, "1", f"true relative change from {base}")
            yield from _each(test + "_{}", found, "1", f"recovered relative change from {base}")
        for arrays in self._all("spike"):
            linear = np.expm1(arrays["linear"])
            yield from _each("spike_linear_{}", linear, "1", "column of the resolution matrix")
        for half, arrays in zip(("odd", "even"), self._all("halves"), strict=False):
            velocity_km_s = np.exp(arrays["ln_velocity"])
            yield from _each(half + "_{}", velocity_km_s, "km.s-1", f"from the {half} events alone")
        for kind in START_KINDS:
            if (ends := self._fitting(kind)) is not None:
                mean, spread = np.exp(ends[:, :2].mean(axis=0)), ends.std(axis=0, ddof=1)
                yield from _each(kind + "_mean_{}", mean, "km.s-1", "mean over the starts that fit")
                yield from _each(kind + "_spread_{}", spread, "1", "relative standard deviation")

    def _agreement(self, ends: Floats) -> dict[str, float]:
        """The spread of several starts' Vp and Vs, where they are resolved."""
        phase, node = self.is_resolved.nonzero()
        planes_km = self.tomogram.plan.nodes.depth_km
        plane, percent = node % len(planes_km), 100 * ends[:, phase, node]
        spread = percent.std(axis=0, ddof=1)
        lateral = [patterns.lateral(each, 2 * plane + phase) for each in percent]
        by_depth = pd.Series(spread).groupby(planes_km[plane]).median()
        return {
            "spread_percent": float(np.median(spread)),
            "spread_95_percent": float(np.quantile(spread, 0.95)),
            "lateral_spread_percent": float(np.median(np.std(lateral, axis=0, ddof=1))),
            "worst_spread_percent": float(by_depth.max()),
            "worst_depth_km": float(by_depth.idxmax()),
        }

    def facts(self) -> dict[str, Any]:
        """The numbers that no table holds."""
        facts: dict[str, Any] = {"resolved_above": self.resolved_above, "resolution_error": 0.0}
        facts |= {"is_exact": "spot checks" not in self.parts, "spread_error": 0.0}
        for checks in self._all("spot checks"):
            error = self.sums.diagonal[checks["phase"], checks["node"]] - checks["diagonal"]
            facts["resolution_error"] = float(np.sqrt(np.mean(error**2)))
            facts["spread_error"] = (2 * N_PROBES) ** -0.5
        facts["n_resolved"] = self._of_unknowns.n_resolved
        n_velocities = float(self._of_unknowns.diagonal.sum())
        facts |= f_test(self.tomogram, facts["n_resolved"], n_velocities)._asdict()
        for kind in START_KINDS:
            if (ends := self._fitting(kind)) is not None and self.is_resolved.any():
                facts |= {f"{kind}_{key}": value for key, value in self._agreement(ends).items()}
        return facts

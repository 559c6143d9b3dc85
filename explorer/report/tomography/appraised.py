"""The sections of a tomography's page that show its appraisal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from explorer.appraisal import Appraisal, score_cells, start_cells
from explorer.report.sections import Heading, Part, Plot, Table
from explorer.report.tomography import directions, maps, verticals
from explorer.report.tomography.fields import Mask, NodeField, Scale, fields_of, round_up
from explorer.report.tomography.scene import Scene
from workers.problem import Floats

_PHASES = {"vp": "P", "vs": "S"}
_TESTS = {
    "checkerboard": "A checkerboard laid on the result",
    "sinusoid": "A sinusoid laid on the result",
    "anomaly": "One anomaly laid on the result",
    "own": "The result's own change from the 1-D model",
    "model": "Your model's change from the 1-D model",
}
_STARTS = {"starts": "the sweep's starts", "random_starts": "the random starts"}


def _on_nodes(appraisal: Appraisal, name: str) -> Floats:
    return np.nan_to_num(appraisal.dataset[name].to_numpy().T)


def resolution_mask(appraisal: Appraisal) -> Mask:
    """The score levels off, or a well resolved node would vouch for its neighbours."""
    diagonal = np.maximum([_on_nodes(appraisal, f"resolution_{name}") for name in _PHASES], 0)
    least = appraisal.facts["resolved_above"]
    return Mask(diagonal / (diagonal + least), 0.5, f"a {{}} resolution under {least:g}")


class Appraised(NamedTuple):
    """An appraisal, and how its fields are cut."""

    appraisal: Appraisal
    mask: Mask
    scene: Scene

    @property
    def names(self) -> list[str]:
        """Those of "vp" and "vs" that are resolved anywhere."""
        pairs = zip(_PHASES, self.mask.score, strict=True)
        return [name for name, score in pairs if score.max() >= self.mask.level]

    def field(self, variable: str, factor: float = 1.0) -> NodeField:
        """A variable of the file, whose name ends in that of its phase's velocity."""
        values = factor * _on_nodes(self.appraisal, variable)
        return NodeField(self.appraisal.tomogram.model, self.mask, _PHASES[variable[-2:]], values)

    def sizes(self, variable: str, label: str, caption: str, factor: float = 1.0) -> Plot:
        """Slices of a variable that is not negative."""
        field = self.field(variable, factor)
        most = round_up(max(np.quantile(field.values[field.is_shown], 0.98), 1e-3))
        figure = maps.slices_figure(self.scene, field, Scale(label, "GnBu", 0, most))
        return Plot(variable, figure, caption)


def _resolution(shown: Appraised) -> Iterator[Part]:
    yield Heading("Resolution")
    yield from (line.replace("+-", "±") for line in shown.appraisal.summary()[:3])
    for name in shown.names:
        symbol = name.title()
        yield shown.sizes(
            f"resolution_{name}",
            f"Resolution of {symbol}",
            f"The share of a spike in {symbol} that comes back at its own node.",
        )
        yield shown.sizes(
            f"spread_{name}",
            f"Spread of {symbol} (km)",
            f"The RMS distance over which each node's {symbol} averages the truth.",
        )
        yield shown.sizes(
            f"error_{name}",
            f"Standard error of {symbol} (%)",
            "Linearised, and for independent residuals. It holds only for an Earth as smooth as "
            "the inversion assumes.",
            factor=100,
        )
        yield shown.sizes(
            f"leakage_{name}",
            f"Leakage into {symbol}",
            f"How much of each node's {symbol} comes from the other velocity, beside what comes "
            "from its own.",
        )
    leakage_m = 1000 * shown.appraisal.dataset["event_leakage_km"].to_numpy()
    yield (
        "Random structure of 1 % at every node would move the median event by "
        f"{np.median(leakage_m):,.0f} m, and one in twenty by {np.quantile(leakage_m, 0.95):,.0f} "
        "m or more, since the model misses part of it."
    )


def _recovery(shown: Appraised) -> Iterator[Part]:
    appraisal, scene = shown.appraisal, shown.scene
    yield Heading("Recovery tests")
    yield (
        "Synthetic picks of the same events and stations were given the real residuals as noise. "
        "The events were located afresh in the 1-D model, and the whole inversion was run again. "
        "Patterns are {:g} % in size, with cells {:g} km wide and {:g} km high."
    ).format(appraisal.facts["amplitude_percent"], *appraisal.facts["cell_km"])
    yield Table(
        score_cells(appraisal.tests),
        "Over the resolved nodes. The amplitude is the share of the true one that came back. The "
        "events' distance from their true places is a median.",
    )
    for test, what in _TESTS.items():
        for name in shown.names if f"{test}_vp" in appraisal.dataset else ():
            true, found = (shown.field(f"{test}{part}_{name}", 100) for part in ("_true", ""))
            limit = round_up(max(np.quantile(np.abs(true.values[true.is_shown]), 0.999), 0.1))
            scale = Scale(f"{name.title()} change (%)", "RdBu", -limit, limit)
            yield Plot(
                f"{test}_true_{name}", maps.slices_figure(scene, true, scale), f"{what}: the truth."
            )
            yield Plot(
                f"{test}_{name}", maps.slices_figure(scene, found, scale), "What came back of it."
            )
            if test == "checkerboard":
                figure = verticals.sections_figure(scene, found, scale)
                yield Plot(f"{test}_sections_{name}", figure, "The same in sections.")


def _halves(shown: Appraised) -> Iterator[Part]:
    model = shown.appraisal.tomogram.model
    if "odd_vp" not in shown.appraisal.dataset:
        return
    yield Heading("Odd against even events")
    for field in (each for each in fields_of(model, shown.mask) if len(each.phases) == 1):
        for half in ("odd", "even"):
            own_km_s = np.array([_on_nodes(shown.appraisal, f"{half}_{name}") for name in _PHASES])
            own = replace(model, volume=model.volume._replace(velocity_km_s=own_km_s))
            yield Plot(
                f"{half}_{field.quantity.name}",
                maps.slices_figure(shown.scene, replace(field, model=own), field.scale),
                f"{field.quantity.symbol} from the {half} events alone.",
            )


def _starts(shown: Appraised) -> Iterator[Part]:
    appraisal = shown.appraisal
    if not len(appraisal.starts):
        return
    yield Heading("Dependence on the start")
    yield from appraisal.summary()[4:]
    yield Table(
        start_cells(appraisal.starts),
        "The real picks, inverted from other 1-D models. Differences from the result are RMS "
        "values over the resolved nodes, and that of the depths is a median.",
    )
    model = appraisal.tomogram.model
    for kind, what in _STARTS.items():
        if f"{kind}_spread_vp" not in appraisal.dataset:
            continue
        mean_km_s = np.array([_on_nodes(appraisal, f"{kind}_mean_{name}") for name in _PHASES])
        mean = replace(model, volume=model.volume._replace(velocity_km_s=mean_km_s))
        for field in (each for each in fields_of(model, shown.mask) if len(each.phases) == 1):
            name, symbol = field.quantity[:2]
            yield Plot(
                f"{kind}_mean_{name}",
                maps.slices_figure(shown.scene, replace(field, model=mean), field.scale),
                f"The mean {symbol} over those of {what} that fit.",
            )
            label = f"Spread of {symbol} (%)"
            yield shown.sizes(f"{kind}_spread_{name}", label, "Its standard deviation.", 100)


def _directions(shown: Appraised) -> Iterator[Part]:
    yield Heading("Is 3-D needed, and is it enough?")
    yield shown.appraisal.summary()[3]
    for phase in "PS":
        for suffix, model in (("_1d", "the 1-D model"), ("", "the 3-D model")):
            yield Plot(
                f"directions{suffix}_{phase.lower()}",
                directions.directions_figure(shown.appraisal.dataset, phase, suffix),
                f"Median {phase} residuals in {model}, at the stations with most picks. North is "
                "up, and the centre is a ray from straight below; the rings begin at 20, 40, 60 "
                "and 80 degrees from that. A pattern is structure that the model lacks.",
            )


def appraisal_sections(appraisal: Appraisal, mask: Mask, scene: Scene) -> Iterator[Part]:
    """All of them."""
    for section in (_resolution, _recovery, _halves, _starts, _directions):
        yield from section(Appraised(appraisal, mask, scene))

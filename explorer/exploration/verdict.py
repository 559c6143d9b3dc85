"""The result in words, the same on the terminal and in the report."""

import warnings

import numpy as np
import pandas as pd

from explorer.analysis import Sweep, envelope
from explorer.errors import VelsweepWarning
from explorer.exploration.attempts import HANDFUL, Attempt
from explorer.exploration.result import Exploration, velocities_of
from explorer.location import Catalogue
from explorer.planning import Shape
from explorer.refinement import model_cautions
from explorer.store import space_of
from explorer.study import ground_warnings
from explorer.wording import counted, listing
from workers.inversion import DEPTH, VP, VP_VS, Appraisal, reshaping
from workers.problem import Integers
from workers.space import ModelSpace

_FEW_EVENTS, _FEW_S_PICKS = 50, 0.1
_MOST_SUSPECTS = 5  # named among the warnings
_STRONG_OVERDISPERSION = 4.0
_RIVAL_DEPTH_SHARE = 0.1  # of the events' mean depth below the ground
_NARROW_ERRORS = 2.0  # a range of fewer standard errors than this seldom holds the truth
_NARROW_SHARE = 0.25  # of the depths that the events span


def _spans(depth_km: pd.Series, holds: pd.Series) -> str:
    """The runs of depth over which something holds, leaving out slivers such as a jump's."""
    is_bridged = holds | (holds.shift(3, fill_value=False) & holds.shift(-3, fill_value=False))
    runs = depth_km[is_bridged].groupby((~is_bridged).cumsum()[is_bridged])
    digits = max(0, 2 - int(np.floor(np.log10(max(np.ptp(depth_km), 1e-3)))))
    spans = [
        f"{run.min():z.{digits}f} to {run.max():z.{digits}f} km" for _, run in runs if len(run) > 3
    ]
    return " and ".join(f"from {span}" for span in spans)


def what_is_resolved(result: Exploration) -> str:
    """Where Vp and Vp/Vs are known to 3 %."""
    table, sentences = result.velocities, []
    for name, label in (("vp", "Vp"), ("vp_vs", "Vp/Vs")):
        spans = _spans(table["depth_km"], table[f"{name}_resolved"])
        sentences.append(f"{label} is resolved to 3 % {spans or 'at no depth'}.")
    reached = table["depth_km"][table["ray_share"] >= 0.01].max()
    return f"{' '.join(sentences)} Hardly a ray passes below {reached:.3g} km."


def headline(result: Exploration) -> list[str]:
    """What was found, a paragraph each."""
    totals, study = result.catalogue.summary(), result.catalogue.study
    residual_s = result.catalogue.residuals["residual_s"]
    chosen, last = result.shapes[result.shapes["chosen"]].iloc[0], result.sweeps.iloc[-1]
    features = [
        counted(count, name)
        for count, name in ((chosen["n_jumps"], "jump"), (chosen["n_slow_zones"], "slow zone"))
        if count
    ]
    terms = "with" if study.problem.station_terms else "without"
    return [
        f"The model has {counted(chosen['n_parameters'], 'parameter')}"
        f"{''.join(f', {feature}' for feature in features)}, in a "
        f"{'spherical' if study.settings.volume.earth == 'sphere' else 'flat'} Earth, {terms} "
        f"station terms. {what_is_resolved(result)}",
        f"Located {counted(int(totals['n_events']), 'event')}, at a mean depth of "
        f"{totals['mean_depth_km']:z.3g} +- {result.mean_depth_sd_km:.2g} km. Over all "
        f"{counted(len(residual_s), 'pick')}, stray ones included, the weighted RMS is "
        f"{totals['weighted_rms_s']:#.3g} s, the RMS {np.sqrt(np.mean(residual_s**2)):#.3g} s and "
        f"the median absolute residual {residual_s.abs().median():#.3g} s.",
        f"The final sweep tried {counted(last['n_models'], 'model')} on "
        f"{counted(len(result.sweep.study.events), 'event')}; {last['n_equivalent']:,} fit as well "
        f"as its best{', all inside the ranges' * bool(last['enclosed'])}.",
    ]


def node_cells(result: Exploration) -> pd.DataFrame:
    """The model's nodes with their standard errors."""
    headings = {"depth_km": "depth (km)", "vp": "Vp (km/s)", "vp_vs": "Vp/Vs"}
    digits = {"depth_km": 2 + int(np.ptp(result.velocities["depth_km"]) < 3), "vp": 2, "vp_vs": 3}
    cells: dict[int, dict[str, str]] = {}
    for row in result.parameters.itertuples():
        depth = f"{row.depth_km:z.{digits['depth_km']}f}"
        own = cells.setdefault(row.node, {headings["depth_km"]: depth})
        mark = {"resolved": "", "unresolved": " ?", "on a hard limit": " !"}[row.state]
        own[headings[row.kind]] = (
            f"{row.value:z.{digits[row.kind]}f} +- {row.sd:.{digits[row.kind]}f}{mark}"
        )
    table = pd.DataFrame([cells[node] for node in sorted(cells)], columns=list(headings.values()))
    return table.dropna(axis=1, how="all").fillna("")


NODE_CAPTION = (
    "Values are linear between nodes and constant beyond; a repeated depth is a jump. Errors are "
    "one standard error. ? marks an unresolved value and ! one on a hard limit."
)


def what_to_distrust(
    shape: Shape, attempts: list[Attempt], final: Appraisal,
    catalogue: Catalogue, suspects: pd.DataFrame, sweep: Sweep,
) -> list[str]:  # fmt: skip
    """Every reason for doubt, the weightiest first."""
    study = catalogue.study
    found = model_cautions(
        study.problem, final.profile, final.sd, final.resolution, final.is_on_limit
    )
    found += [
        f"Station {row.station}: {row.reason}" for row in suspects.head(_MOST_SUSPECTS).itertuples()
    ]
    if len(suspects) > _MOST_SUSPECTS:
        others = counted(len(suspects) - _MOST_SUSPECTS, "more station")
        found.append(f"The report names {others} to check.")
    found += _on_the_data(shape, final, catalogue)
    found += _on_rivals(shape, final)
    found += _on_the_sweep(attempts[-1])
    with warnings.catch_warnings(action="ignore", category=VelsweepWarning):
        equivalent = sweep.equivalent()["model"].to_numpy()
    velocities, event_km = (
        velocities_of(final, study.has_s_picks),
        catalogue.hypocentres["depth_km"],
    )
    found += narrow_set(space_of(sweep.study), equivalent, velocities, event_km)
    return found + _on_the_events(catalogue) + study.notes


def _on_the_events(catalogue: Catalogue) -> list[str]:
    events, found = catalogue.hypocentres, []
    if len(on_edge := events["event"][events["on_edge"]]):
        found.append(
            f"{len(on_edge):,} of {counted(len(events), 'event')} ended on the edge of the volume "
            f"({listing(on_edge, 5)}). Their picks are poor, or they lie outside it; "
            "hypocentres.csv marks them on_edge."
        )
    return found + ground_warnings(catalogue.study, events["above_ground"].to_numpy())


def _on_the_data(shape: Shape, final: Appraisal, catalogue: Catalogue) -> list[str]:
    study, found = catalogue.study, []
    if len(study.events) < _FEW_EVENTS:
        found.append(
            f"With {counted(len(study.events), 'event')}, only the broad shape of the model is "
            "known. A hundred or more, at all depths, would add detail."
        )
    if np.isnan(shape.finalists[0].lag):
        found.append("Too few events to hold any out: the nodes were chosen by the misfit alone.")
    if 0 < (share := (study.picks["phase"] == "S").mean()) < _FEW_S_PICKS:
        found.append(f"Only {100 * share:.1f} % of the picks are S, so Vp/Vs and depths are weak.")
    if not study.problem.station_terms and not catalogue.residuals["delay_s"].any():
        found.append(
            "No station terms were solved for, so delays at the sites may be in the model."
        )
    below_km = abs(catalogue.hypocentres["depth_km"].mean() - shape.terrain.ground_km)
    own_km = catalogue.hypocentres["sd_z_km"].median()
    if final.mean_depth_sd_km > max(_RIVAL_DEPTH_SHARE * below_km, own_km):
        found.append(
            f"All events could shift up or down together by {final.mean_depth_sd_km:.2g} km (one "
            "standard error), since their depths trade off against the delays and the top of the "
            "model. The errors in hypocentres.csv leave that out."
        )
    if final.noise.overdispersion > _STRONG_OVERDISPERSION:
        found.append(
            "Stations disagree about the model far more than their picks' errors allow, so the "
            "ground varies sideways and this is an average. The errors given here allow for that; "
            "the sweep's equivalent models do not."
        )
    return found


def _on_rivals(shape: Shape, final: Appraisal) -> list[str]:
    """Finalists that predict as well, yet tell another story."""
    winner, ground_km, found = shape.winner, shape.terrain.ground_km, []
    tied = [each.candidate for each in shape.finalists if each.lag <= each.lag_error]
    depth_km = winner.position_km[:, 2].mean()
    shift_km = max((each.position_km[:, 2].mean() - depth_km for each in tied), key=abs, default=0)
    if abs(shift_km) > _RIVAL_DEPTH_SHARE * abs(depth_km - ground_km):
        found.append(
            f"Another shape predicts held-out picks as well, and puts the events "
            f"{abs(shift_km):.2g} km {'deeper' if shift_km > 0 else 'shallower'}: their mean depth "
            "is no surer than that."
        )
    if reshaping.count_slow_zones(final.profile):
        found.append(
            "The model has a slow zone. Held-out picks ask for it, but first arrivals avoid such "
            "zones, so its thickness and its velocity trade off against each other."
        )
    return found


def _on_the_sweep(last: Attempt) -> list[str]:
    found = []
    if not last.is_enclosed:
        found.append(
            "The equivalent models of the final sweep reach the end of a range, so others beyond "
            "it may fit as well. More --minutes would let the ranges grow."
        )
    elif last.n_equivalent <= HANDFUL:
        found.append(
            f"The final sweep has only {counted(last.n_equivalent, 'equivalent model')}: its steps "
            "are coarser than what the picks resolve. More --minutes would refine them."
        )
    return found


def narrow_set(
    space: ModelSpace, equivalent: Integers, velocities: pd.DataFrame, event_km: pd.Series
) -> list[str]:
    """A warning if the equivalent models agree more closely than the standard errors allow.

    The models share their nodes and hold some values fixed, while those errors let the model bend.
    """
    table = velocities[velocities["depth_km"].between(*event_km.quantile([0.025, 0.975]))]
    places = []
    for name, label in (("vp", "Vp"), ("vp_vs", "Vp/Vs")):
        low, high = envelope(space, equivalent, name, table["depth_km"].to_numpy())
        is_narrow = _NARROW_ERRORS * table[f"{name}_sd"] > high - low
        if is_narrow.mean() >= _NARROW_SHARE and (spans := _spans(table["depth_km"], is_narrow)):
            places.append(f"in {label} {spans}")
    if not places:
        return []
    return [
        f"The equivalent models agree more closely than the picks justify {', and '.join(places)}. "
        "The grid cannot draw all that fits, so their range is no error band. For one, run "
        "`velsweep sample` on this folder."
    ]


def held_in_the_sweep(last: Attempt) -> list[str]:
    """The values that the final sweep did not vary."""
    profile, swept = last.grid.profile, {(axis.row, axis.horizon) for axis in last.grid.axes}
    return [
        f"{'Vp' if row == VP else 'Vp/Vs'} at {profile.values[DEPTH, horizon]:z.3g} km"
        for row in (VP, VP_VS)
        for horizon in np.flatnonzero(profile.free[row]).tolist()
        if (row, horizon) not in swept
    ]

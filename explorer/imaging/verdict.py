"""A tomography's result in words."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from explorer.imaging.plan import Plan
from explorer.volume_model import VolumeModel
from explorer.wording import counted, listing
from workers.problem import P, S

MANY_RAYS = 30  # that make a node well sampled
_SIGNIFICANT_ERRORS = 2.0
_FEW_S_PER_P = 0.15
_MANY_AT_GROUND = 0.02  # of the events


def resume_command(store: Path) -> str:
    """The command that carries on the tomography in this store."""
    return shlex.join(["velsweep", "tomography", str(store), "--store", str(store)])


def summary(
    plan: Plan, model: VolumeModel, hypocentres: pd.DataFrame, facts: dict[str, Any]
) -> list[str]:
    """The grid, the fit and the gain."""
    assert model.rays is not None
    n_p, n_s = (model.rays >= MANY_RAYS).sum(axis=(1, 2, 3))
    how = "as set" if plan.settings.smoothing else "the most that held-out events allow"
    terms = "with" if plan.settings.station_terms else "without"
    shift_km = hypocentres["shift_km"][~hypocentres["shot"]]
    return [
        "{} x {} x {} nodes, ".format(*plan.nodes.shape)
        + "{:g} km apart and {:g} km in depth. ".format(*plan.spacing_km)
        + f"{n_p:,} have {MANY_RAYS} P rays or more, and {n_s:,} as many S rays.",
        f"Smoothing {facts['smoothing']:g}, {how}. The weighted RMS of "
        f"{counted(len(plan.problem.pick_phase), 'pick')} is {facts['rms_s']:#.3g} s.",
        f"On {counted(facts['n_held_out'], 'held-out event')} it is "
        f"{facts['held_out_rms_s']:#.3g} s in 3-D {terms} station terms, against "
        f"{facts['held_out_rms_1d_s']:#.3g} s in 1-D with them. With wrong picks capped, the gain "
        f"is {100 * facts['gain']:z.1f} +- {100 * facts['gain_error']:.1f} %.",
        *(
            [f"Events moved {shift_km.median():#.2g} km from 1-D (median)."]
            if len(shift_km)
            else []
        ),
    ]


def _on_the_model(plan: Plan, trade_off: pd.DataFrame, facts: dict[str, Any]) -> list[str]:
    notes = []
    if facts["gain"] < _SIGNIFICANT_ERRORS * facts["gain_error"]:
        notes.append(
            "Held-out events fit no better in 3-D than in 1-D with station terms, within their "
            "error. Do not interpret the anomalies."
        )
    elif len(trade_off) > 1 and trade_off["chosen"].iloc[-1]:
        notes.append(
            "The least smoothing that was tried is the best. Finer nodes may show more: set "
            "[tomography] spacing_km."
        )
    if not facts["has_converged"]:
        notes.append(
            "The last iteration still lowered the objective by over 0.1 %. Raise [tomography] "
            "iterations to go further."
        )
    if facts["n_nodes_on_limits"]:
        notes.append(
            f"Vp or Vp/Vs is at the limit of what rock can be at "
            f"{counted(facts['n_nodes_on_limits'], 'sampled node')}. Distrust those, and check the "
            "nearest stations' positions, clocks and phase labels."
        )
    n_p, n_s = (int((plan.problem.pick_phase == phase).sum()) for phase in (P, S))
    if n_s < _FEW_S_PER_P * n_p:
        notes.append(
            f"With {counted(n_s, 'S pick')} to {counted(n_p, 'P pick')}, Vs mostly follows Vp, and "
            "Vp/Vs stays that of the 1-D model wherever S rays are few."
        )
    return notes


def _on_the_events(hypocentres: pd.DataFrame, residuals: pd.DataFrame) -> list[str]:
    notes = []
    at_ground, on_edge = (hypocentres["event"][hypocentres[c]] for c in ("at_ground", "on_edge"))
    if len(at_ground) > _MANY_AT_GROUND * len(hypocentres):
        notes.append(
            f"The ground holds down {counted(len(at_ground), 'event')} ({listing(at_ground, 5)}). "
            "They may be blasts. If the sensors are buried, give its depth as [tomography] "
            "ground_km."
        )
    if len(on_edge):
        notes.append(
            f"The edge of the events' box stops {counted(len(on_edge), 'event')} "
            f"({listing(on_edge, 5)}), whose picks locate poorly."
        )
    if len(unsound := residuals[~residuals["ray_is_sound"]]):
        busiest = unsound["station"].value_counts().index
        notes.append(
            f"No sound ray was found for {len(unsound):,} of {counted(len(residuals), 'pick')} "
            f"({100 * np.divide(len(unsound), len(residuals)):.2g} %, at {listing(busiest, 5)}). "
            "Their times are the best known, and they have no say in the velocities."
        )
    return notes


def what_to_distrust(
    plan: Plan, hypocentres: pd.DataFrame, residuals: pd.DataFrame, trade_off: pd.DataFrame,
    facts: dict[str, Any],
) -> list[str]:  # fmt: skip
    """The warnings, gravest first."""
    return _on_the_model(plan, trade_off, facts) + _on_the_events(hypocentres, residuals)

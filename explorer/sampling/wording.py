"""What the draws say, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from explorer.sampling.draws import LEAST_JUMP, jump_probability
from explorer.sampling.plan import Plan

QUANTITY_NAMES = {
    "vp": "Vp",
    "vs": "Vs",
    "vp_vs": "Vp/Vs",
    "p_noise": "the P noise",
    "s_noise": "the S noise",
    "mean_depth_km": "the events' mean depth",
}
_JUMP_WINDOW = 5  # depths of the bands
_LIKELY = 0.5


def _verdict(facts: Mapping[str, Any], n_chains: int, n_draws: int) -> str:
    return (
        f"{'Converged' if facts['converged'] else 'NOT converged'}: over {n_chains} chains of "
        f"{n_draws:,} draws, R-hat is at most {facts['r_hat']:.3f} and the effective sample size "
        f"at least {facts['ess']:,.0f}."
    )


def _jumps(jumps: pd.DataFrame, rows: Mapping[str, np.ndarray]) -> str:
    """The likeliest few windows of depth that do not overlap."""
    depth_km, found = jumps["depth_km"].to_numpy(), []
    step_km, half = depth_km[1] - depth_km[0], _JUMP_WINDOW // 2
    near = np.convolve(jumps["probability"], [1, 1.01, 1.02, 1.01, 1], mode="same")
    while near.max() >= _LIKELY:
        level = int(near.argmax())
        window_km = depth_km[level] + _JUMP_WINDOW * step_km * np.array([-1, 0, 1])
        if (probability := jump_probability(rows, window_km)[1]) >= _LIKELY:
            low_km, high_km = depth_km[level] + _JUMP_WINDOW * step_km * np.array([-0.5, 0.5])
            found.append(f"between {low_km:.4g} and {high_km:.4g} km ({100 * probability:.0f} %)")
        near[max(level - 2 * half, 0) : level + 2 * half + 1] = 0
    subject = f"jump of {100 * LEAST_JUMP:g} % or more is likely"
    return f"A {subject} {', and '.join(found)}." if found else f"No {subject} at any one depth."


def _sideways(spreads: Mapping[str, float]) -> str:
    size = float(np.hypot(spreads["broad"], spreads["fine"]))
    s_size = float(np.linalg.norm([size, spreads["broad_s_only"], spreads["fine_s_only"]]))
    if s_size < 0.002:
        return "The residuals show no sideways change of velocity, beyond the station terms."
    return (
        f"The residuals imply sideways changes of about {100 * size:.1f} % in Vp and "
        f"{100 * s_size:.1f} % in Vs. The bands are for the average, and allow for that."
    )


def findings(
    facts: Mapping[str, Any], draws: Mapping[str, np.ndarray], noise: pd.DataFrame,
    jumps: pd.DataFrame, rows: Mapping[str, np.ndarray],
) -> list[str]:  # fmt: skip
    """The verdict, the shape, and the errors."""
    fewest, most = np.quantile(draws["n_nodes"], [0.025, 0.975])
    levels = " and ".join(
        f"{row.typical_s:#.2g} s in {row.phase} ({row.factor:.2f} times the stated uncertainty)"
        for row in noise.itertuples()
    )
    depth_km = draws["mean_depth_km"]
    return [
        _verdict(facts, *depth_km.shape),
        f"The models have {fewest:.0f} to {most:.0f} nodes. {_jumps(jumps, rows)}",
        f"The noise of a pick is {levels}.",
        _sideways(facts["spreads"]),
        f"The events' mean depth is {depth_km.mean():.3f} +- {depth_km.std():#.2g} km.",
    ]


def cautions(facts: Mapping[str, Any], diagnostics: pd.DataFrame, plan: Plan) -> list[str]:
    """What to distrust."""
    found = []
    if not facts["converged"]:
        worst = diagnostics.loc[diagnostics["ess"].idxmin()]
        name = QUANTITY_NAMES[worst["quantity"]]
        where = "" if np.isnan(worst["depth_km"]) else f" at {worst['depth_km']:g} km"
        found.append(
            f"The chains have not converged, so the bands cannot be trusted yet. R-hat is "
            f"{facts['r_hat']:.3f} and should be {facts['most_r_hat']:g} or less. The effective "
            f"sample size is {facts['ess']:,.0f}, for {name}{where}, and "
            f"should be {facts['effective']:,} or more. A larger --most-draws carries them on."
        )
    if plan.choices.prior_only:
        found.append("The picks were switched off: these models are the prior's.")
    elif not plan.study.has_s_picks:
        found.append("There are no S picks, so the bands of Vs and Vp/Vs rest on the prior.")
    return found

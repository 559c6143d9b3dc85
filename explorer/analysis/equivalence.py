"""The three rules that say which models fit as well as the best."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from explorer.analysis.parameters import named_axes, values_of
from explorer.analysis.resampling import confidence_set
from explorer.analysis.results import Results
from explorer.errors import InputError, VelsweepWarning
from workers.problem import Integers

Bounds = tuple[float | None, float | None]

DEFAULT_CONFIDENCE = 95.0
FALLBACK_WITHIN = 1.0
_FEW_EVENTS = 20
_TOO_FEW_EVENTS = 5


def equivalent_models(
    results: Results,
    confidence: float | None,
    within: float | None,
    improvement: float | None,
    where: Mapping[str, Bounds],
) -> pd.DataFrame:
    """The models that one rule admits and the filters keep, best first."""
    asked = {"confidence": confidence, "within": within, "improvement": improvement}
    given = {rule: percent for rule, percent in asked.items() if percent is not None}
    if len(given) > 1:
        raise InputError(f"Choose one rule, not {' and '.join(given)} together.")
    _keep(results, np.array([0]), where)  # a faulty filter should not wait for the resampling
    rule, percent = given.popitem() if given else _default_rule(results)
    models, description = _RULES[rule](results, percent)

    n_unfiltered = len(models)
    models = _keep(results, models, where)
    models = models[np.argsort(results.misfit[models], kind="stable")]
    table = results.table(models, results.misfit[models])
    if len(models) and (where or rule == "confidence"):
        # The set skips models, and a rank must mean the same here as in `best` and `export`.
        ahead = np.flatnonzero(results.misfit <= results.misfit[models[-1]])
        ranks = np.argsort(np.argsort(results.misfit[ahead], kind="stable")) + 1
        table["rank"] = ranks[np.searchsorted(ahead, models)]
    table.attrs = {
        "rule": rule,
        "percent": percent,
        "description": description,
        "n_unfiltered": n_unfiltered,
    }
    return table


def _default_rule(results: Results) -> tuple[str, float]:
    if obstacle := _obstacle_to_resampling(results):
        warnings.warn(
            f"{obstacle}, so the equivalent models are those within {FALLBACK_WITHIN:g} % of the "
            "best misfit, which is no confidence set.",
            VelsweepWarning,
            stacklevel=4,
        )
        return "within", FALLBACK_WITHIN
    return "confidence", DEFAULT_CONFIDENCE


def _obstacle_to_resampling(results: Results) -> str | None:
    if not results.reader.has_event_misfit:
        return "This store has no misfits per event to resample ([store] event_misfit = false)"
    if results.study.problem.n_events < _TOO_FEW_EVENTS:
        return f"Resampling needs at least {_TOO_FEW_EVENTS} events"
    return None


def _within(results: Results, percent: float) -> tuple[Integers, str]:
    if not 0 <= percent < math.inf:
        raise InputError(f"within must be a percentage of 0 or more, not {percent:g}.")
    limit = results.best_misfit * (1 + percent / 100)
    return np.flatnonzero(results.misfit <= limit), f"within {percent:g} % of the best misfit"


def _improvement(results: Results, percent: float) -> tuple[Integers, str]:
    if not -math.inf < percent <= 100:
        raise InputError(f"improvement must be a percentage of at most 100, not {percent:g}.")
    if results.study.reference is None:
        raise InputError(
            "This sweep has no reference model to improve on ([models] reference). "
            "Use --confidence or --within."
        )
    limit = results.reference_misfit * (1 - percent / 100)
    description = f"at least {percent:g} % below the reference model's misfit"
    return np.flatnonzero(results.misfit <= limit), description


def _confidence(results: Results, percent: float) -> tuple[Integers, str]:
    if not 50 <= percent <= 99.9:
        raise InputError(
            f"confidence must be a percentage from 50 to 99.9, such as 95, not {percent:g}."
        )
    if obstacle := _obstacle_to_resampling(results):
        raise InputError(f"{obstacle}. Use --within or --improvement.")
    reader, n_events = results.reader, results.study.problem.n_events
    if n_events < _FEW_EVENTS:
        warnings.warn(
            f"With only {n_events} events to resample, the confidence level is rough.",
            VelsweepWarning,
            stacklevel=4,
        )
    best = reader.event_misfit(results.best_model)[0]
    found = confidence_set(reader.event_misfit_blocks, best, percent, _search_error(results))
    return found.models, f"as good as the best at {percent:g} % confidence (events resampled)"


_RULES = {"confidence": _confidence, "within": _within, "improvement": _improvement}


def _search_error(results: Results) -> float:
    """The RMS gap between fast and exact totals among the best models."""
    certification = results.reader.certification
    if certification is None:
        return 0.0
    best = np.argsort(certification.misfit)[:100]
    return float(np.sqrt(np.mean((certification.fast_misfit - certification.misfit)[best] ** 2)))


def _keep(results: Results, models: Integers, where: Mapping[str, Bounds]) -> Integers:
    for name, (low, high) in where.items():
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if not low <= high:
            raise InputError(f"The filter on {name} must run from low to high: {low:g}, {high:g}.")
        values = values_of(results.space, models, name)
        models = models[(values >= low - 1e-9) & (values <= high + 1e-9)]
    return models


def parameter_ranges(results: Results, models: pd.DataFrame) -> pd.DataFrame:
    """Each parameter in the best model, its range in a set of models, and the range swept."""
    best = results.space.grid_indices(results.best_model)[0]
    return pd.DataFrame(
        {
            "parameter": axis.name,
            "best": axis.values[best[axis.column]],
            "min": models[axis.name].min(),
            "max": models[axis.name].max(),
            "swept_min": axis.values[0],
            "swept_max": axis.values[-1],
        }
        for axis in named_axes(results.space)
    )


def open_ends(ranges: pd.DataFrame) -> list[str]:
    """A warning that names the parameters whose range in the set is cut short by the grid."""
    swept = ranges[ranges["swept_min"] < ranges["swept_max"]]
    cut = swept[(swept["min"] <= swept["swept_min"]) | (swept["max"] >= swept["swept_max"])]
    if cut.empty:
        return []
    return [
        f"The equivalent models reach an end of the swept range of {', '.join(cut['parameter'])}; "
        "models beyond it may fit as well."
    ]

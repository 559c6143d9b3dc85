"""How much work each stage of a study gets.

The costs are constants, not measurements, so that a result depends on the picks and the minutes
alone: not on the machine, the number of workers or an interruption. They are set so that two
ordinary cores keep within the minutes even if the sweep has to be moved several times.
"""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from workers.problem import Problem

USUAL_MINUTES = 3.0
_MOST_MINUTES = 10_000
_CORE_SECONDS_PER_MINUTE = 70.0

# One model's cost under the fast search with Huber's norm, on one core.
_SECONDS_FOR_RAYS = 2e-4
_SECONDS_PER_PICK = {False: 6e-8, True: 1e-7}  # without and with station terms
_SECONDS_PER_PAIR_OF_CHANNELS = 1.5e-8
_PICKS_PER_DELAY = 3  # spare picks, beyond the events' own unknowns


@dataclass(frozen=True)
class Effort:
    """The sizes of the stages, for a study of some minutes."""

    minutes: float = USUAL_MINUTES

    def __post_init__(self) -> None:
        if not 0 < self.minutes <= _MOST_MINUTES:
            raise InputError(f"The minutes must be above 0 and at most {_MOST_MINUTES:,}.")

    def _scaled(self, usual: float, power: float, least: float, most: float) -> int:
        return int(np.clip(usual * (self.minutes / USUAL_MINUTES) ** power, least, most))

    @property
    def core_seconds(self) -> float:
        """Of all stages together."""
        return _CORE_SECONDS_PER_MINUTE * self.minutes

    @property
    def placed_picks(self) -> int:
        """Of the events that are located to choose from."""
        return self._scaled(30_000, 1, 5000, 300_000)

    @property
    def racing_picks(self) -> int:
        """On which every model of the survey is tried."""
        return self._scaled(600, 0.2, 400, 1500)

    @property
    def survey_seconds(self) -> float:
        """Core seconds for that first heat."""
        return min(0.04 * self.core_seconds, 600)

    @property
    def basin_picks(self) -> int:
        """On which the survivors race, and are followed downhill."""
        return self._scaled(1800, 0.4, 700, 6000)

    @property
    def starts_per_family(self) -> int:
        """Survivors that are followed downhill."""
        return self._scaled(2.5, 0.4, 1, 8)

    @property
    def shaping_picks(self) -> int:
        """On which nodes, jumps and slow zones are chosen."""
        return self._scaled(7000, 0.8, 1000, 40_000)

    @property
    def shaping_rounds(self) -> int:
        """Of changes to the best shape so far."""
        return self._scaled(3.3, 0.45, 1, 8)

    @property
    def sweep_picks(self) -> int:
        """Of the final sweep."""
        return self._scaled(4000, 0.6, 800, 12_000)

    @property
    def sweep_seconds(self) -> float:
        """Core seconds for the final sweep, with all its attempts."""
        return max(0.5 * self.core_seconds - 10, 0.15 * self.core_seconds)

    @property
    def final_picks(self) -> int:
        """To which the winner is fitted in the end."""
        return self._scaled(40_000, 1, 4000, 400_000)


def count_channels(problem: Problem) -> int:
    """Pairs of station and phase that have picks."""
    return len(np.unique(problem.pick_channel))


def bears_terms(problem: Problem) -> bool:
    """Whether the picks suffice to solve for a delay on every channel."""
    spare = len(problem.pick_time_s) - 4 * int(np.isnan(problem.known_km[:, 0]).sum())
    return spare >= _PICKS_PER_DELAY * count_channels(problem)


def seconds_per_model(problem: Problem) -> float:
    """Roughly what the fast search takes on one core, with fine steps between the models."""
    seconds = _SECONDS_FOR_RAYS + _SECONDS_PER_PICK[problem.station_terms] * len(problem.pick_phase)
    if problem.station_terms:
        seconds += _SECONDS_PER_PAIR_OF_CHANNELS * count_channels(problem) ** 2
    return seconds

"""What a worker does for a sweep."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from explorer.store import BlockArrays, Layout
from explorer.sweep.lifetimes import require_time
from workers import scoring
from workers.problem import Floats, Integers, Medium, Method, Problem, Singles, Solution
from workers.space import ModelSpace


class BlockScores(NamedTuple):
    """A block that its worker could not write."""

    misfit: Floats
    event_misfit: Singles | None


class BlockReport(NamedTuple):
    """A computed block, as the driver hears of it."""

    least_misfit: float
    unwritten: BlockScores | None


@dataclass
class SweepJob:
    """All that a worker needs. Each public method is one kind of task."""

    problem: Problem
    space: ModelSpace
    method: Method
    layout: Layout
    store: Path
    token: Path  # a file that only this run's store holds, and only while the run lasts
    stopped: bool = False

    @cached_property
    def _arrays(self) -> BlockArrays:
        return BlockArrays(self.store, self.layout, writable=True)

    def warm_up(self, half: scoring.Half | None = None) -> None:
        """Compile the kernels or half of them, or load them."""
        scoring.warm_up(self.problem, self.space, self.method, half)

    def score(self, models: Integers, method: Method) -> Singles:
        """The (model, event) misfits."""
        misfit = scoring.score_models(self.problem, self.space, models, method)
        broken = models[~np.isfinite(misfit).all(axis=1)]
        if broken.size:
            raise FloatingPointError(f"the misfit of model {broken[0]} is not finite")
        return misfit

    def locate(self, medium: Medium | int) -> Solution:
        """The events located in a medium, or in the model with this index."""
        if isinstance(medium, int):
            medium = self.space.medium(medium)
        return scoring.locate(self.problem, medium)

    def compute_block(self, block: int) -> BlockReport:
        """Score a block and write it, or else hand it to the driver."""
        models, layout = self.layout.models(block), self.layout
        totals = np.empty(len(models))
        by_event = None
        if layout.has_event_misfit:
            by_event = np.empty((len(models), layout.n_events), dtype=np.float32)
        began_at = []
        for first in range(0, len(models), layout.piece_size):
            if self.stopped:
                raise InterruptedError("the run has ended")
            began_at.append(time.monotonic())
            if len(began_at) > 2:  # the first piece may have loaded or compiled the kernels
                require_time(len(models), first - layout.piece_size, began_at[-1] - began_at[1])
            piece = slice(first, first + layout.piece_size)
            misfit = self.score(models[piece], self.method)
            totals[piece] = misfit.sum(axis=1, dtype=np.float64)
            if by_event is not None:
                by_event[piece] = misfit
        scores = BlockScores(totals, by_event)
        return BlockReport(float(totals.min()), None if self._write(block, scores) else scores)

    def _write(self, block: int, scores: BlockScores) -> bool:
        try:
            if not self.token.exists():
                return False
            self._arrays.write(block, self.space, *scores)
        except OSError:
            # This host may see the store read-only. If the disk is full, the driver will say so.
            return False
        return True

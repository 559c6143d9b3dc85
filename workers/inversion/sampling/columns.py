"""Models with any number of nodes, and what is believed of them before the picks are seen.

A model is a list of rows from the top of a column to its bottom. ln Vp and ln Vp/Vs are linear in
depth between rows, and two rows at one depth are a jump. Given the rows' places and scales, their
values are Gaussian: a random walk upward from the usual rock at the bottom.
"""

import math
from typing import NamedTuple

import numpy as np

from workers import rock
from workers.jit.compiler import inline, kernel
from workers.problem import Floats, Medium

# Columns of a shape. A place runs from 0 at the top to 1 at the bottom. The scales say how much Vp
# and Vp/Vs may change from the row above, as standard normal numbers.
PLACE, VP_SCALE, RATIO_SCALE = range(3)
MOST_ROWS = 64
N_CELLS = 48
MEAN_BENDS, MEAN_JUMPS = 12.0, 1.5  # Poisson means

_STRETCH = 1.8  # nodes are exp(this) times denser at the top than at the bottom
_SCALE_SPREAD = 0.9  # of a scale's logarithm
_TOP_SCALES, _SCALE_DECAY = (0.2, 0.08), 0.8  # medians for ln Vp and ln Vp/Vs; their fall by place
_DRIFTS, _JUMP_DRIFTS = (2.5, -0.5), (1.0, -0.2)  # the mean change, in scales
_JUMP_SCALES = 0.1, 0.025
_LEAST_STEP = 1e-7
_BOTTOM_VP_SPREAD, _BOTTOM_RATIO = 0.15, (1.75, 0.05)
_CHORD_CHANGE = 0.04  # of ln v; the chord is then within 0.02 % of the curve
_START_ERROR, _START_ROWS = 0.004, 20


class Column(NamedTuple):
    """The depths that the models span, and the Gaussian prior of their lowest row."""

    top_km: float
    bottom_km: float
    ground_km: float
    bottom_mean: tuple[float, float]  # of ln Vp and ln Vp/Vs
    bottom_spread: tuple[float, float]

    @classmethod
    def between(cls, top_km: float, bottom_km: float, ground_km: float) -> "Column":
        """The column of ordinary rock under this ground."""
        usual, spread = rock.usual_vp(np.array(bottom_km - ground_km), np.array(1.0))
        return cls(
            float(top_km),
            float(bottom_km),
            float(ground_km),
            (math.log(usual), math.log(_BOTTOM_RATIO[0])),
            (max(float(spread), _BOTTOM_VP_SPREAD), _BOTTOM_RATIO[1]),
        )

    def depth_km(self, place: Floats) -> Floats:
        """The depths of places."""
        share = np.expm1(_STRETCH * place) / math.expm1(_STRETCH)
        return self.top_km + (self.bottom_km - self.top_km) * share

    def place(self, depth_km: Floats) -> Floats:
        """The places of depths."""
        share = (depth_km - self.top_km) / (self.bottom_km - self.top_km)
        return np.log1p(share * math.expm1(_STRETCH)) / _STRETCH


class Model(NamedTuple):
    """One model of a column."""

    shape: Floats  # (row, 3)
    values: Floats  # (2, row): ln Vp and ln Vp/Vs

    def at(self, column: Column, depth_km: Floats) -> Floats:
        """ln Vp and ln Vp/Vs at some depths, as (2, depth)."""
        row_km = column.depth_km(self.shape[:, PLACE])
        return np.array([np.interp(depth_km, row_km, values) for values in self.values])


@inline
def depth_share(place: float) -> float:
    """How far down the column a place lies."""
    return math.expm1(_STRETCH * place) / math.expm1(_STRETCH)


@inline
def step_prior(shape: Floats, row: int, quantity: int) -> tuple[float, float]:
    """The mean and the standard deviation of a value's change from the row above."""
    upper, lower = shape[row - 1, PLACE], shape[row, PLACE]
    factor = math.exp(_SCALE_SPREAD * shape[row, VP_SCALE + quantity])
    if upper == lower:
        scale = factor * _JUMP_SCALES[quantity]
        return _JUMP_DRIFTS[quantity] * scale, scale
    scale = factor * _TOP_SCALES[quantity] * math.exp(-_SCALE_DECAY * (upper + lower) / 2)
    step = lower - upper
    return _DRIFTS[quantity] * scale * step, scale * math.sqrt(step + _LEAST_STEP)


@kernel
def _values_of(column: Column, shape: Floats, normals: Floats) -> Floats:
    values, last = np.empty((2, len(shape))), len(shape) - 1
    for quantity in range(2):
        spread = column.bottom_spread[quantity]
        values[quantity, last] = column.bottom_mean[quantity] + spread * normals[quantity, last]
        for row in range(last, 0, -1):
            mean, spread = step_prior(shape, row, quantity)
            change = mean + spread * normals[quantity, row - 1]
            values[quantity, row - 1] = values[quantity, row] - change
    return values


def is_rock(column: Column, model: Model) -> bool:
    """Whether every row lies within the limits of `workers.rock`."""
    vp, ratio = np.exp(model.values)
    low, high = rock.vp_limits(column.depth_km(model.shape[:, PLACE]) - column.ground_km)
    least, most = rock.vp_vs_limits(vp)
    return bool(((low <= vp) & (vp <= high) & (least <= ratio) & (ratio <= most)).all())


def draw_from_prior(column: Column, rng: np.random.Generator) -> Model:
    """An independent draw, made without any chain."""
    while True:
        bends, jumps = (rng.random(rng.poisson(mean)) for mean in (MEAN_BENDS, MEAN_JUMPS))
        places = np.sort(np.concatenate([[0.0, 1.0], bends, jumps, jumps]))
        shape = np.column_stack([places, rng.normal(size=(len(places), 2))])
        model = Model(shape, _values_of(column, shape, rng.normal(size=(2, len(shape)))))
        if len(shape) <= MOST_ROWS and is_rock(column, model):
            return model


@kernel
def chords(depth_km: Floats, values: Floats) -> Medium:
    """The medium of rows at these depths."""
    pieces = np.ones(len(depth_km), dtype=np.int64)
    count = 1
    for row in range(1, len(depth_km)):
        p_change = values[0, row] - values[0, row - 1]
        change = max(abs(p_change), abs(p_change - values[1, row] + values[1, row - 1]))
        if depth_km[row] > depth_km[row - 1]:
            pieces[row] += int(change / _CHORD_CHANGE)
        count += pieces[row]
    rows, count = np.empty((3, count)), 0
    for row in range(len(depth_km)):
        above = max(row - 1, 0)
        for left in range(pieces[row] - 1, -1, -1):
            back = left / pieces[row]
            ln_vp = values[0, row] + back * (values[0, above] - values[0, row])
            ln_ratio = values[1, row] + back * (values[1, above] - values[1, row])
            rows[0, count] = depth_km[row] + back * (depth_km[above] - depth_km[row])
            rows[1, count], rows[2, count] = math.exp(ln_vp), math.exp(ln_vp - ln_ratio)
            count += 1
    return Medium(rows[0], rows[1], rows[2])


def medium_of(column: Column, model: Model) -> Medium:
    """The model as the travel-time code takes it."""
    return chords(column.depth_km(model.shape[:, PLACE]), model.values)


def model_near(column: Column, medium: Medium) -> Model:
    """A model of few rows that follows a medium, within the limits of rock."""
    row_km = np.asarray(medium.depth_km, dtype=float)
    inside = (row_km > column.top_km) & (row_km < column.bottom_km)
    inside[1:-1] &= row_km[2:] > row_km[:-2]  # the middle one of three at a depth
    depth_km = np.concatenate([[column.top_km], row_km[inside], [column.bottom_km]])
    vp, vs = (
        np.insert(
            velocity[inside], [0, inside.sum()], np.interp(depth_km[[0, -1]], row_km, velocity)
        )
        for velocity in medium[1:]
    )
    margin = np.array([[1.01], [0.99]])
    ratio, vp = vp / vs, np.clip(vp, *(margin * rock.vp_limits(depth_km - column.ground_km)))
    values = np.log([vp, np.clip(ratio, *(margin * rock.vp_vs_limits(vp)))])
    # Rows are taken in order of need. A jump is a very steep step, so it brings both its sides.
    apart_km = depth_km + 1e-9 * np.arange(len(depth_km))
    kept = [0, len(depth_km) - 1]
    while len(kept) < _START_ROWS:
        drawn = [np.interp(apart_km, apart_km[kept], row[kept]) for row in values]
        error = np.abs(values - drawn).max(axis=0)
        if error.max() < _START_ERROR:
            break
        kept = sorted([*kept, int(error.argmax())])
    shape = np.zeros((len(kept), 3))
    shape[:, PLACE] = column.place(depth_km[kept])
    shape[[0, -1], PLACE] = 0.0, 1.0
    return Model(shape, np.ascontiguousarray(values[:, kept]))

"""What the inversion believes before it sees the picks: a smooth model, and small station terms.

The unknowns are the changes from a reference of ln Vp at each node, then of ln Vp/Vs, then the
(station, phase) terms in s.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from workers.problem import Floats, Integers, P, S
from workers.volume import Nodes

Parameters = Literal["vp_vs", "vs", "product"]

# The two quantities that are kept smooth, from ln Vp and ln Vp/Vs, each with its weight.
_SMOOTHED: dict[Parameters, list[list[float]]] = {
    "vp_vs": [[1, 0], [0, 1.5]],  # Vp, and Vp/Vs, which varies less
    "vs": [[1, 0], [1, -1]],  # Vp and Vs
    "product": [[1, -0.5], [0, 1.5]],  # the root of Vp x Vs, and Vp/Vs
}
_BENDING_SPACINGS = 3.0  # a narrower bump costs more for its curvature than for its slope
_TIE_RAYS = 10  # at a node with this many S rays, the tie of Vs to Vp has half its weight
_TIE_WEIGHT = 1.0  # times the smoothing
_S_PER_P_TERM = 1.75
_ODD_TERM_SPREADS = 3.0  # beyond this a term is soon free: one wrong clock must not bend the model
_NEIGHBOURS = 3
_SIGMA_PER_MAD = 1.4826


class Penalty(NamedTuple):
    """Rows whose squares are added to the misfit."""

    reference: Floats  # (phase, node): ln velocity
    model_rows: sparse.csr_array
    term_rows: sparse.csr_array | None  # None if the terms are held
    # (node, unknown), of `basis_of`: the nodes that change together, as a block's or a plane's do.
    # None if each node has its own unknowns.
    basis: sparse.csr_array | None = None
    is_flat: bool = False  # whether those are planes of depth

    @property
    def leaders(self) -> Integers | slice:
        """A node for each unknown."""
        if self.basis is None:
            return slice(None)
        node, unknown = self.basis.nonzero()
        return np.asarray(node[np.unique(unknown, return_index=True)[1]])

    def model_unknowns(self, ln_velocity: Floats) -> Floats:
        """Those of a (phase, node) model."""
        change = (ln_velocity - self.reference)[:, self.leaders]
        return np.concatenate([change[P], change[P] - change[S]])

    def on_nodes(self, ln_change: Floats) -> Floats:
        """The (phase, node) changes that (phase, unknown) ones stand for."""
        return ln_change if self.basis is None else (self.basis @ ln_change.T).T

    def residuals(self, ln_velocity: Floats, term_s: Floats) -> Floats:
        """The value of each row."""
        of_model = self.model_rows @ self.model_unknowns(ln_velocity)
        if self.term_rows is None:
            return of_model
        return np.concatenate([of_model, self.term_rows @ term_s.ravel()])


def basis_of(unknown: Integers) -> sparse.csr_array:
    """The (node, unknown) ones that give each node this unknown; none if it is negative."""
    node = np.flatnonzero(unknown >= 0).astype(np.int32)
    ones = np.ones(len(node), np.float32), (node, unknown[node].astype(np.int32))
    return sparse.csr_array(ones, shape=(len(unknown), unknown.max() + 1))


def rows_on(rows: sparse.csr_array, basis: sparse.csr_array | None) -> sparse.csr_array:
    """A model's rows for the unknowns of a basis."""
    return rows if basis is None else rows @ sparse.block_diag([basis, basis], "csr")


def holding_rows(precision: Floats) -> sparse.csr_array:
    """A prior on ln Vp and ln Vs at each node whose precision, 1 / sigma, is not zero."""
    held = sparse.diags_array(precision, format="csr")[np.flatnonzero(precision)]
    return sparse.csr_array(sparse.kron([[1, 0], [1, -1]], held))


def _widths(planes: Floats) -> Floats:
    """How much of an axis each plane stands for."""
    steps = np.diff(planes)
    return (np.append(steps, steps[-1]) + np.append(steps[0], steps)) / 2


def _slopes(planes: Floats) -> sparse.csr_array:
    """Rows whose squares add up to the integral of the squared slope."""
    differences = sparse.csr_array(np.diff(np.eye(len(planes)), axis=0))
    return sparse.diags_array(np.diff(planes) ** -0.5) @ differences


def _product(factors: list[sparse.sparray]) -> sparse.sparray:
    rows = factors[0]
    for factor in factors[1:]:
        rows = sparse.kron(rows, factor, format="csr")
    return rows


def roughness_rows(axes: list[Floats]) -> tuple[sparse.sparray, sparse.sparray]:
    """Rows for the integrals of a field's squared gradient and of its square.

    The planes are given in units of their usual spacing, so that on an even grid the rows are
    plain differences between neighbours, and plain values.
    """
    sizes = [sparse.diags_array(np.sqrt(_widths(planes))) for planes in axes]
    slopes = [
        _product([*sizes[:axis], _slopes(planes), *sizes[axis + 1 :]])
        for axis, planes in enumerate(axes)
    ]
    return sparse.vstack(slopes), _product(sizes)


def in_spacings(nodes: Nodes, spacing_km: tuple[float, float]) -> list[Floats]:
    """The planes of each axis in units of the usual level or vertical spacing."""
    level_km, vertical_km = spacing_km
    return [nodes.x_km / level_km, nodes.y_km / level_km, nodes.depth_km / vertical_km]


def model_rows(
    axes: list[Floats], smoothing: float, damping: float, parameters: Parameters,
    s_rays: Floats | None = None,
) -> sparse.csr_array:  # fmt: skip
    """Smoothing and damping; given each node's count of S rays, also the tie of Vs to Vp."""
    slopes, sizes = roughness_rows(axes)
    curvatures = sparse.diags_array(1 / sizes.diagonal()) @ slopes.T @ slopes
    of_one = [smoothing * slopes, smoothing * _BENDING_SPACINGS * curvatures, damping * sizes]
    rows = [sparse.kron(_SMOOTHED[parameters], sparse.vstack(of_one))]
    if s_rays is not None:
        tie = _TIE_WEIGHT * max(smoothing, damping) * _TIE_RAYS / (_TIE_RAYS + s_rays)
        rows.append(sparse.kron([[0, 1]], sparse.diags_array(tie) @ sizes))
    stacked = sparse.csr_array(sparse.vstack(rows))
    stacked.eliminate_zeros()
    return stacked


def robust_spread(values: Floats) -> float:
    """The standard deviation about zero that the median size implies."""
    return _SIGMA_PER_MAD * float(np.median(np.abs(values))) if len(values) else 0.0


def _beyond_neighbours(values: Floats, is_known: np.ndarray, station_km: Floats) -> Floats:
    """What each station has beyond the median of those nearest to it."""
    known = np.flatnonzero(is_known)
    if len(known) <= 2 * _NEIGHBOURS:
        return values
    _, nearest = KDTree(station_km[known]).query(station_km, np.arange(2, _NEIGHBOURS + 2))
    return values - np.median(values[known[nearest]], axis=1)


def term_rows(
    term_s: Floats, is_picked: np.ndarray, least_s: float, weight: float | Floats,
    station_km: Floats | None = None,
) -> sparse.csr_array:  # fmt: skip
    """A prior on each P term, and on what its S term has beyond the usual multiple of it.

    Its widths are those of these (station, phase) terms, and wider for a term that stands out.
    Given the stations' places, what neighbours share does not count: that is for the velocities.
    """
    mixing = np.array([[1, 0], [-_S_PER_P_TERM, 1]])
    parts_s = term_s @ mixing.T
    if station_km is not None:
        pairs = zip(parts_s.T, is_picked.T, strict=True)
        parts_s = np.transpose([_beyond_neighbours(*pair, station_km) for pair in pairs])
    spread_s = np.array(
        [max(robust_spread(parts_s[is_picked[:, phase], phase]), least_s) for phase in (P, S)]
    )
    sigma_s = spread_s * (1 + (parts_s / (_ODD_TERM_SPREADS * spread_s)) ** 2)
    both = sparse.kron(sparse.eye_array(len(term_s)), mixing)
    return sparse.csr_array(sparse.diags_array(weight / sigma_s.ravel()) @ both)

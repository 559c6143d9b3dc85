"""One problem's events, searched for in one medium after another."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from workers.costs import MOST_KNOTS
from workers.jit.compiler import single
from workers.jit.lanes import WIDTH
from workers.jit.links import Link
from workers.problem import Floats, Integers, Medium, P, Problem, S, Singles, Solution
from workers.profiles import medium_of_nodes
from workers.search.column import BAND_SLOTS, COLUMN_SLOTS, NO_SLOTS, Memo, empty_memo
from workers.search.descent import find_best_nodes
from workers.search.exact.knots import Knots, empty_knots, fill_knots
from workers.search.exact.search import branch_and_bound, search_every_node
from workers.search.picks import Picks, pack_picks
from workers.search.planes import no_planes
from workers.search.shots import fit_shots, pack_shots, time_shots
from workers.search.station_terms import Effort, Fit, Terms
from workers.search.trail import (
    PAST_CROSSOVERS,
    Trail,
    empty_trail,
    look_everywhere,
    look_nowhere,
    start_under_first_station,
)
from workers.search.walk import Route, learn, plan_route, predict, walk_with_rays
from workers.space import ModelSpace
from workers.times.engines import USUAL_RAYS, Times, traced_fan, travel_times
from workers.times.fan.arrivals import Fan, empty_fan
from workers.times.fan.levels import geometry_of
from workers.times.fan.tracing import trace
from workers.times.rows import Rows, empty_rows

_NODES_PER_EVENT = 4000
_MOST_SEARCHES = 8
_BETTER_BASINS = 2e-4  # a share of the misfit: if the exact search gains less, it is not repeated
_THOROUGH = Effort(most_rounds=30, tolerance=1e-5, trusted_gain=0)
_BRISK = Effort(most_rounds=8, tolerance=5e-5, trusted_gain=3e-3)
# Planes serve as far from their column as a wave of this speed goes in a sigma, within limits.
_SLACK_KM_S, _LEAST_SLACK_CELLS, _MOST_SLACK_CELLS = 2.0, 0.6, 1.5


class Locator:
    """Owns the kernels' working arrays, so each thread needs its own."""

    def __init__(self, problem: Problem, shares_p_times: bool = False) -> None:
        self.problem = problem
        self.is_shot = ~np.isnan(problem.known_km[:, 0])
        of_shot = self.is_shot[problem.pick_event]
        self.geometry = geometry_of(problem)
        self.picks, self.zero_s = pack_picks(problem.with_picks(~of_shot))
        self.rows = empty_rows(max(self.picks.values.shape[2], MOST_KNOTS))
        self.shots = pack_shots(problem.with_picks(of_shot)) if of_shot.any() else None
        self.terms = Terms(problem, self.picks, self.shots) if problem.station_terms else None
        self.trail = empty_trail(self.picks, self.terms.planes if self.terms else no_planes())
        keeps_sums = not (problem.station_terms or self.picks.is_huber)
        slots = BAND_SLOTS if problem.station_terms else COLUMN_SLOTS
        self.memo = empty_memo(self.picks, slots if shares_p_times else NO_SLOTS, keeps_sums)
        start_under_first_station(self.trail, self.picks)
        self._no_delay_s = np.zeros((len(problem.station_km), 2))
        self._fan: Fan | None = None
        self._times: Times

    @cached_property
    def _knots(self) -> Knots:
        return empty_knots(self.problem, self.geometry, self.picks)

    @cached_property
    def _descend(self) -> Link:
        return Link(find_best_nodes, self._times, *self._state, self.trail.by_depth, single(0))

    @property
    def _state(self) -> tuple[Picks, Rows, Memo, Trail]:
        return self.picks, self.rows, self.memo, self.trail

    def enter(self, medium: Medium, with_knots: bool, is_same_vp: bool = False) -> None:
        """Solve the travel times of a medium; the exact search needs knots as well. If Vp is
        that of the last medium, which was entered in the same way, the P rays are kept."""
        first_phase = S if is_same_vp and self.problem.engine == "rays" else P
        self._fan = traced_fan(medium, self.geometry, self._fan, first_phase)
        self._times = self._fan  # frees the last tables, which may be most of the memory
        self._times = travel_times(self.problem, medium, self._fan)
        if first_phase == P:
            self.memo.edition[0] += 1
        if with_knots:
            fill_knots(self._knots, self.problem, self._fan, self._times, self.rows, first_phase)
        if self.shots is not None:
            time_shots(self.shots, medium)

    def solve(self, medium: Medium, brute: bool = False, is_same_vp: bool = False) -> Solution:
        """Every event's least misfit, and the delays if they are wanted."""
        self.enter(medium, not brute, is_same_vp)
        if self.terms is None:
            self.search(brute)
            trail = self.trail
            return self._solution(trail.misfit, trail.node, trail.origin_s, self._no_delay_s)
        fit = self._solve_terms(self.terms, brute)
        return self._solution(fit.misfit, fit.cells, fit.origin_s, fit.delay_s)

    def _solve_terms(self, terms: Terms, brute: bool) -> Fit:
        """From zero delays, until the exact search finds no better basins."""
        trail = replace(self.trail, slack_cells=single(_LEAST_SLACK_CELLS))
        state = self._times, self.picks, self.rows, self.memo, trail, trail.by_depth
        relocate = partial(find_best_nodes, *state, single(0))
        terms.delay_s[:], terms.restraint = 0, 0.0
        terms.apply(terms.delay_s)
        start_under_first_station(trail, self.picks)
        trail.anchor[:] = 0
        look_nowhere(trail)
        relocate()
        look_everywhere(trail)
        best = terms.solve(relocate, trail.centre, _THOROUGH)
        for _ in range(_MOST_SEARCHES):
            terms.apply(best.delay_s)
            self.search(brute)
            look_nowhere(trail)
            last, fit = best, terms.solve(relocate, trail.centre, _THOROUGH)
            best = fit if fit.total < last.total else last
            if not fit.total < last.total * (1 - _BETTER_BASINS):
                break
        terms.delay_s[:], trail.centre[:] = best.delay_s, best.cells
        return best

    def nodes_within(self, events: range, excess: float) -> list[tuple[Integers, Floats]]:
        """For some earthquakes, the nodes within `excess` of the least misfit in the medium
        entered, and their misfits."""
        found, count = np.empty((0, 5)), _NODES_PER_EVENT * len(events)
        while count > len(found):
            found = np.empty((count + count // 4, 5))
            count = self._branch_and_bound(events, excess, found)
        found = found[np.argsort(found[:count, 3], kind="stable")]
        found = found[
            found[:, 4] <= self.trail.misfit[found[:, 3].astype(int)] * (1 + 1e-5) + excess
        ]
        by_event = np.split(found, np.searchsorted(found[:, 3], events[1:]))
        return [(nodes[:, :3].astype(np.int64), nodes[:, 4]) for nodes in by_event]

    def walk(self, space: ModelSpace, models: Integers) -> Singles:
        """(model, event) misfits by the fast search, which starts from the exact one."""
        self.solve(space.medium(models[0]))
        trail = self._walking_trail(space)
        look_everywhere(trail)
        route = plan_route(space, models, len(self.zero_s), len(self.problem.station_km))
        misfit = np.empty((len(models), self.problem.n_events), dtype=np.float32)
        is_plain = self.problem.engine == "rays" and self.terms is None and self.shots is None
        model = 0
        while model < len(models):
            self._step(trail, route, model, misfit[model])
            model += 1
            if is_plain:
                model = self._walk_with_rays(trail, route, model, misfit)
        if self.shots is None:
            return misfit
        return misfit[:, np.argsort(np.argsort(self.is_shot, kind="stable"))]

    def _step(self, trail: Trail, route: Route, model: int, misfit: Singles) -> None:
        """Score the route's next model; the shots come last in `misfit`."""
        if model:
            vp_depth_km, vp, vp_vs_depth_km, vp_vs = (values[model] for values in route.nodes)
            medium = medium_of_nodes(vp_depth_km, vp, vp_vs_depth_km, vp_vs, route.layered)
            self.enter(medium, with_knots=False, is_same_vp=not route.new_vp[model])
        axis, steps, n_earthquakes = route.axis[model], route.steps[model], len(self.zero_s)
        state = self._times, self.picks, self.rows, self.memo, trail, trail.by_depth
        relocate, delay_s = partial(find_best_nodes, *state, route.drift[model]), self._no_delay_s
        predict(trail.centre, route.centre_effect[axis], steps)
        if self.terms is None:
            relocate()
            misfit[:n_earthquakes] = trail.misfit
        else:
            predict(self.terms.delay_s, route.delay_effect[axis], steps)
            fit = self.terms.solve(relocate, trail.centre, _BRISK)
            learn(self.terms.delay_s, route.delay_effect[axis], steps)
            misfit[:n_earthquakes], delay_s = fit.misfit, fit.delay_s
        learn(trail.centre, route.centre_effect[axis], steps)
        if self.shots is not None:
            fit_shots(self.shots, delay_s)
            misfit[n_earthquakes:] = self.shots.misfit

    def _walk_with_rays(self, trail: Trail, route: Route, first: int, misfit: Singles) -> int:
        fan, state, row = self._fan, (self.picks, self.rows, self.memo, trail), np.empty(0)
        assert fan is not None
        links = (
            Link(medium_of_nodes, row, row, row, row, route.layered),
            Link(trace, fan, P, row, row, self.geometry),
            Link(find_best_nodes, fan, *state, trail.by_depth, single(0)),
        )
        arguments = *links, fan, self.geometry, *state, route, first, misfit
        return walk_with_rays(*arguments)

    def _walking_trail(self, space: ModelSpace) -> Trail:
        if self.terms is None and (self.picks.is_huber or self.problem.engine != "rays"):
            return replace(self.trail, rough_bands=self.trail.anchor.shape[1])
        if self.terms is None:
            return replace(self.trail, rough_bands=self._rough_bands(space), trust=PAST_CROSSOVERS)
        slack = _SLACK_KM_S * np.median(self.problem.pick_sigma_s) / self.picks.spacing_km
        slack = np.clip(slack, _LEAST_SLACK_CELLS, _MOST_SLACK_CELLS)
        return replace(self.trail, slack_cells=single(slack))

    def _rough_bands(self, space: ModelSpace) -> int:
        """Under a gradient's deepest jump the misfit is as smooth as without any, unless
        velocities can fall."""
        tops_km = self.problem.lattice.axis_km(2)[::WIDTH]
        has_lid = space.has_jumps and any(space.vp_may_fall)
        if space.layered or has_lid:
            return len(tops_km)
        pairs = *pairwise(space.vp_nodes), *pairwise(space.vp_vs_nodes)
        jumps_km = [above.depths_km[-1] for above, node in pairs if node.jump]
        return int(np.sum(tops_km <= max(jumps_km, default=-np.inf)))

    def search(self, brute: bool) -> None:
        """Put each earthquake's best node, in the medium entered, into the trail."""
        if brute:
            search_every_node(self._times, *self._state)
        else:
            self._branch_and_bound(range(len(self.zero_s)), 0.0, np.empty((0, 5)))

    def compile_search(self) -> None:
        """Compile the searches for the ray engine, without the kernels that trace rays."""
        self._times = self._fan = empty_fan(self.geometry, USUAL_RAYS)
        self._branch_and_bound(range(0), 0.0, np.empty((0, 5)))

    def _branch_and_bound(self, events: range, excess: float, found: Floats) -> int:
        assert self._fan is not None
        state = self._fan, self._times, *self._state
        self.trail.due[:, : self.trail.anchor.shape[1]] = 0
        span = events.start, events.stop
        return branch_and_bound(self._descend, self._knots, *state, span, excess, found)

    def _solution(
        self, misfit: Floats, cells: Integers | Singles, origin_s: Floats, delay_s: Floats
    ) -> Solution:
        n_events, lattice, located = self.problem.n_events, self.problem.lattice, ~self.is_shot
        solution = Solution(
            np.empty(n_events),
            self.problem.known_km.astype(float),
            np.empty(n_events),
            np.zeros((n_events, 6), dtype=bool),
            delay_s.copy(),
        )
        solution.misfit[located] = misfit
        solution.position_km[located] = lattice.position_km(cells.astype(float))
        solution.origin_s[located] = self.zero_s + origin_s
        solution.on_face[located, 0::2] = np.round(cells) == 0
        solution.on_face[located, 1::2] = np.round(cells) == np.array(lattice.shape) - 1
        if self.shots is not None:
            fit_shots(self.shots, delay_s)
            solution.misfit[self.is_shot] = self.shots.misfit
            solution.origin_s[self.is_shot] = self.shots.origin_s
        return solution

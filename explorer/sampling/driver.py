"""Set the chains up, and run whatever their store lacks until they agree."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from explorer.errors import InputError, warn
from explorer.parallel import Progress, ProgressLike, Task, TaskPool, connect, stop_on_signals
from explorer.paths import PathText
from explorer.planning import Errands, crew_of
from explorer.sampling import records, tasks
from explorer.sampling.draws import Draws, diagnose, draws_of, joined
from explorer.sampling.plan import Choices, Plan, make_plan
from explorer.sampling.result import Samples, publish
from explorer.sampling.source import Source
from explorer.store import SampleStore, check_place, is_vacant
from explorer.study import input_files
from explorer.wording import counted
from explorer.writers import check_outputs
from workers.inversion.sampling import Memory, Pilot, States, Stretch

if TYPE_CHECKING:
    from distributed import Client

Connected = Callable[[], "Client | None"]
_Stored = TypeVar("_Stored")

MOST_R_HAT = 1.05
STRETCH_DRAWS = 150
_KEPT = "Finished draws are kept."


@dataclass(frozen=True)
class Goal:
    """When to stop. Another goal carries the same chains further, or less far."""

    effective: int = 200
    most_draws: int = 12_000  # of each chain

    def __post_init__(self) -> None:
        if self.effective < 1 or self.most_draws < 1:
            raise InputError("--effective and --most-draws must be at least 1.")

    def is_met(self, diagnostics: pd.DataFrame) -> bool:
        """Whether the chains agree, and have enough independent draws."""
        agree = diagnostics["r_hat"].max() <= MOST_R_HAT
        return bool(agree and diagnostics["ess"].min() >= self.effective)


def _differences(plan: Plan, source: Source | None, asked: dict[str, Any]) -> list[str]:
    found = [
        f"--{name.replace('_', '-')}: {stored} against {asked[name]}"
        for name, stored in vars(plan.choices).items()
        if asked.get(name, stored) != stored
    ]
    if source is not None:
        found += plan.study.differences(source.study)
        one, other = np.array(plan.starts[0]), np.array(source.starts[0])
        if one.shape != other.shape or not np.allclose(one, other):
            found.append("the model to start from")
    return found


def _present(stored: _Stored | None) -> _Stored:
    """Work is read back, so that a run goes on from the same arrays as one that was resumed."""
    assert stored is not None
    return stored


def _pilot(store: SampleStore, plan: Plan, connected: Connected, progress: Progress) -> Pilot:
    if records.read_pilot(store, plan) is None:
        given = plan.problem, plan.column, plan.starts[0], plan.term_s
        with crew_of(connected(), progress) as crew:
            pilot = crew.one("learning the errors", tasks.fly_pilot, *given, plan.choices.seed)
        records.write_pilot(store, pilot)
    return _present(records.read_pilot(store, plan))


def _warmed_up(
    store: SampleStore, plan: Plan, pilot: Pilot, connected: Connected, progress: Progress
) -> list[Memory]:
    chains, starts = range(plan.choices.chains), plan.starts
    if missing := [chain for chain in chains if records.read_warm_up(store, chain) is None]:
        progress.begin("warming up", len(chains) - len(missing), len(chains), "chain")
        warm_up = partial(tasks.warm_up, pilot.target, pilot.memory)
        errands = {
            n: partial(warm_up, starts[n % len(starts)], plan.choices.seed, n) for n in missing
        }
        with TaskPool(connected(), Errands(), progress, _KEPT) as pool:
            calls = (
                Task(f"Chain {n}", "run", (errand,), number=n) for n, errand in errands.items()
            )
            for task, memory in pool.run(calls):
                records.write_warm_up(store, task.number, memory)
                progress.advance()
    return [_present(records.read_warm_up(store, chain)) for chain in chains]


class _Chains:
    """Takes each stretch of draws from the store, or has it made and keeps it."""

    def __init__(
        self, store: SampleStore, plan: Plan, last: list[States], pool: Callable[[], TaskPool],
        progress: Progress,
    ) -> None:  # fmt: skip
        self._store, self._plan, self._pool, self._progress = store, plan, pool, progress
        self._last, self._numbers = last, range(len(last))
        self._parts: list[list[Draws]] = [[] for _ in last]

    def extend(self) -> None:
        """Add a stretch to every chain."""
        number, missing = len(self._parts[0]), []
        for chain in self._numbers:
            if (stretch := records.read_stretch(self._store, chain, number)) is None:
                given = chain, number, self._last[chain], STRETCH_DRAWS
                missing.append(Task(f"Chain {chain}", "stretch", given, number=chain))
            else:
                self._add(chain, stretch)
        for task, stretch in self._pool().run(missing) if missing else ():
            records.write_stretch(self._store, task.number, number, stretch)
            self._add(task.number, stretch)

    def _add(self, chain: int, stretch: Stretch) -> None:
        self._last[chain] = stretch.last
        self._parts[chain].append(draws_of(self._plan, stretch))

    def run_to(self, goal: Goal) -> tuple[Draws, pd.DataFrame]:
        """The draws that meet the goal, or all that it allows, and their diagnostics."""
        self._progress.begin("sampling")
        while True:
            # Checks thin out, as each reads all draws.
            for _ in range(1 + len(self._parts[0]) // 8):
                if (n_draws := len(self._parts[0]) * STRETCH_DRAWS) < goal.most_draws:
                    self.extend()
            n_draws = len(self._parts[0]) * STRETCH_DRAWS
            # The first fifth is dropped, in case the warm-up was too short.
            draws = {
                name: values[:, n_draws // 5 :] for name, values in joined(self._parts).items()
            }
            diagnostics = diagnose(self._plan, draws)
            self._progress.remark = (
                f"{n_draws:,} draws a chain, R-hat {diagnostics['r_hat'].max():.2f}, "
                f"{diagnostics['ess'].min():,.0f} effective"
            )
            if goal.is_met(diagnostics) or n_draws >= goal.most_draws:
                return draws, diagnostics


def sample_into(
    path: Path, source: Source | None, asked: dict[str, Any], goal: Goal, output: PathText | None,
    client: "Client | None", shown: ProgressLike, **dask_options: Any,
) -> Samples:  # fmt: skip
    """Bring the store to the goal. `asked` are `Choices`; without a source, it carries on."""
    choices = Choices(**asked)
    # Left in reverse, so the lock outlasts the workers.
    with stop_on_signals(), ExitStack() as locked, ExitStack() as stack:
        files = source.files if source else input_files(SampleStore(path).study.settings, path)
        check_outputs([output], files, store=path)
        progress = stack.enter_context(Progress(shown))

        @cache  # a run with nothing to do starts no workers
        def connected() -> "Client | None":
            if client is None and {k: v for k, v in dask_options.items() if v} == {"workers": 1}:
                return None
            return stack.enter_context(connect(client, preload=tasks.PRELOAD, **dask_options))

        if source is not None and is_vacant(path):
            check_place(path)
            with crew_of(connected(), progress) as crew:
                planned = make_plan(source, choices, crew)
            store = SampleStore.create(path, planned.study, *planned.to_group(), locked)
            plan = Plan.of_store(store)
        else:
            store = SampleStore(path)
            plan = Plan.of_store(store)
            if differences := _differences(plan, source, asked):
                raise InputError(
                    f"The store {path} holds a different sampling, and is left untouched:\n"
                    + "".join(f"  {difference}\n" for difference in differences)
                    + "Give --store a new name."
                )
            store.lock(locked)
        progress.note(
            f"Sampling with {len(plan.events):,} of {counted(len(plan.study.events), 'event')} "
            f"({counted(len(plan.problem.pick_phase), 'pick')}), in {plan.choices.chains} chains."
        )
        pilot = _pilot(store, plan, connected, progress)
        memories = _warmed_up(store, plan, pilot, connected, progress)

        @cache
        def pool() -> TaskPool:
            job = tasks.ChainJob(pilot.target, memories, plan.choices.seed)
            return stack.enter_context(TaskPool(connected(), job, progress, _KEPT))

        chains = _Chains(store, plan, [memory.last for memory in memories], pool, progress)
        draws, diagnostics = chains.run_to(goal)
        verdict = {"converged": goal.is_met(diagnostics), "most_r_hat": MOST_R_HAT, **vars(goal)}
        publish(store, plan, pilot, draws, diagnostics, verdict)
        result = Samples(store)
    if output is not None:
        result.write_bands(output)
    for caution in result.warnings():
        warn(caution)
    return result

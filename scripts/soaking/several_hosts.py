"""Run `explore` on several hosts again and again, with a few faults in each round.

An undisturbed run shows which stages there are. Each kind of fault is dealt to each of them in
turn. One that misses its stage is put off to the next round, and counts only when it strikes.
"""

import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from explorer.synthetic import corinth_like
from soaking.comparing import require_same_study
from soaking.driver import Driver
from soaking.hosts import WORKERS, Hosts, is_computing

KINDS = ("driver killed", "worker killed", "link cut")
_FAULTS_PER_ROUND = 20
_POLL_S = 0.02
_SHORTEST_STAGE_S = 0.03  # a shorter one cannot be aimed at
_LONGEST_DELAY_S = 2.0
_CUT_S = {"short": (2, 8), "long": (40, 50)}  # Dask gives a connection up after 30 s
_PATIENCE_S = 900


@dataclass(eq=False)
class Fault:
    kind: str
    stage: str
    delay_s: float  # after its stage begins
    seed: int  # of its details


def deal(stages: dict[str, float], n_faults: int, rng: random.Random) -> list[Fault]:
    """Every kind at every stage once, before any comes twice."""
    pairs = [(kind, stage) for kind in KINDS for stage in stages]
    dealt: list[tuple[str, str]] = []
    while len(dealt) < n_faults:
        dealt += rng.sample(pairs, len(pairs))
    return [
        Fault(
            kind,
            stage,
            rng.random() * min(stages[stage] / 2, _LONGEST_DELAY_S),
            rng.getrandbits(32),
        )
        for kind, stage in dealt[:n_faults]
    ]


class Soak:
    def __init__(self, folder: Path) -> None:
        corinth_like(30, 10, seed=3, delay_s=0.05).write(folder)
        self.study = folder / "studies" / "study"
        self.study.parent.mkdir()
        self.hosts = Hosts(folder, self.study.parent)
        self.struck = Counter[tuple[str, str]]()  # by kind and stage
        self.details = Counter[str]()
        self.stage_s: dict[str, float] = {}  # the longest visit to each
        self.driver: Driver

    def _strike(self, fault: Fault) -> str | None:
        """What was done, unless there is nothing to strike just now."""
        rng, hosts = random.Random(fault.seed), self.hosts
        if fault.kind == "driver killed":
            self.driver.process.kill()
            if self.driver.process.wait() == 0:
                return None
            self.driver = Driver(hosts, self.study)
            return "driver killed"
        length = rng.choices(list(_CUT_S), [2, 1])[0]
        host = rng.choices(["driver", "scheduler", None], [2, 1, 5])[0]
        if fault.kind == "link cut" and host:
            if host in hosts.mended_at:
                return None
            hosts.cut(host, rng.uniform(*_CUT_S[length]))
            return f"{length} cut of the {host}'s link"
        if not (workers := hosts.joined()):
            return None
        busy = [host for host, worker in workers.items() if is_computing(worker)]
        host, who = rng.choice(busy or list(workers)), "a busy worker" if busy else "an idle worker"
        if fault.kind == "link cut":
            hosts.cut(host, rng.uniform(*_CUT_S[length]))
            return f"{length} cut of {who}'s link"
        with_nanny = rng.random() < 0.5
        hosts.kill(host, workers[host], with_nanny)
        return f"{who} killed" + " with its nanny" * with_nanny

    def _count(self, fault: Fault, detail: str) -> None:
        self.struck[fault.kind, fault.stage] += 1
        self.details[detail] += 1
        print(f"Fault {self.struck.total()}, at {fault.stage}: {detail}", flush=True)

    def _has_finished(self) -> bool:
        """A driver may fail only if it was cut off, and with a message. It is then run again."""
        is_cut_off = bool({"driver", "scheduler"} & set(self.hosts.mended_at))
        self.driver.was_cut_off |= is_cut_off
        if (status := self.driver.process.poll()) is None:
            return False
        output = self.driver.output()
        is_excused = self.driver.was_cut_off and "scheduler" in output.partition("Error: ")[2]
        if "Traceback" in output or (status and not is_excused):
            sys.exit(f"The driver ended with status {status}:\n{output}")
        if "is made smaller" in output:
            sys.exit(f"The clock has shrunk the study, so it cannot be compared:\n{output}")
        if status and not is_cut_off:
            print(f"  Run again after: {output.splitlines()[-1]}", flush=True)
            self.details["driver stopped with a message, and run again"] += 1
            self.driver = Driver(self.hosts, self.study)
        return status == 0

    def run_round(self, name: str, faults: list[Fault]) -> Path:
        """Bring one study to its end. The faults that strike are taken off the list."""
        while len(self.hosts.joined()) < len(WORKERS):
            self.hosts.tend()
            time.sleep(0.5)
        self.driver = Driver(self.hosts, self.study)
        stage, since = "starting", time.monotonic()
        while not self._has_finished():
            time.sleep(_POLL_S)
            self.hosts.tend()
            now, current = time.monotonic(), self.driver.stage()
            self.stage_s[stage] = max(self.stage_s.get(stage, 0), now - since)
            if current != stage:
                for missed in (fault for fault in faults if fault.stage == stage):
                    missed.delay_s /= 3
                stage, since = current, now
            elif now - since > _PATIENCE_S:
                sys.exit(f"The driver hangs at {stage}:\n{self.driver.output()}")
            for fault in faults:
                is_due = fault.stage == stage and now - since >= fault.delay_s
                if (
                    is_due
                    and self.driver.process.poll() is None
                    and (detail := self._strike(fault))
                ):
                    self._count(fault, detail)
                    faults.remove(fault)
                    break
        return self.study.rename(self.study.with_name(name))

    def summary(self, stages: list[str]) -> str:
        rows = [f"{'':36}" + "".join(f"{kind:>15}" for kind in KINDS)]
        rows += [
            f"{stage:36}" + "".join(f"{self.struck[kind, stage]:15}" for kind in KINDS)
            for stage in stages
        ]
        return "\n".join([*rows, *(f"{n:4} {what}" for what, n in sorted(self.details.items()))])


def soak_several_hosts(folder: Path, n_faults: int, rng: random.Random) -> None:
    soak = Soak(folder)
    unbroken = soak.run_round("unbroken", [])
    stages = {stage: s for stage, s in soak.stage_s.items() if s >= _SHORTEST_STAGE_S}
    print(f"The undisturbed run went through: {', '.join(stages)}.", flush=True)
    waiting, n_rounds, n_idle_rounds = deal(stages, n_faults, rng), 0, 0
    while waiting:
        n_rounds += 1
        faults, waiting = waiting[:_FAULTS_PER_ROUND], waiting[_FAULTS_PER_ROUND:]
        n_before = soak.struck.total()
        compared = require_same_study(soak.run_round(f"round-{n_rounds}", faults), unbroken)
        print(f"Round {n_rounds} equals the undisturbed run in {compared}.", flush=True)
        waiting = faults + waiting
        n_idle_rounds += soak.struck.total() == n_before
        if n_idle_rounds > 2:
            sys.exit(f"These faults never met their stage: {waiting}")
    print(soak.summary(list(stages)))
    print(f"{soak.struck.total()} faults in {n_rounds} rounds, and every round ended identical.")

"""One `velsweep explore` command on the driver's host, and the stage that it is in."""

import re
import sys
from pathlib import Path

from explorer.store.lock import read_heartbeat
from soaking import unhurried
from soaking.hosts import SCHEDULER, Hosts

_MINUTES = 0.2


class Driver:
    def __init__(self, hosts: Hosts, study: Path) -> None:
        self.was_cut_off = False
        self._study, self._log = study, hosts.log("driver")
        self._log.touch()
        self._log_start = self._log.stat().st_size
        words = ["explore", "picks.csv", "stations.csv", "--output", str(study)]
        words += ["--minutes", str(_MINUTES), "--scheduler", SCHEDULER, *hosts.tls]
        self.process = hosts.start("driver", [sys.executable, "-P", unhurried.__file__, *words])

    def output(self) -> str:
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def _own_stage(self, folder: Path) -> str | None:
        beat = read_heartbeat(folder)
        return (
            beat["stage"] if beat.get("pid") == self.process.pid and "ended" not in beat else None
        )

    def stage(self) -> str:
        """The stage that it named last, or a step between stages that its files show."""
        if "Writing the report" in (output := self.output()):
            return "writing the report"
        store = self._study / "sweep.zarr"
        if self._own_stage(self._study / ".sweep.zarr.creating"):
            return "sweep: creating the store"
        if stage := self._own_stage(store):
            is_storing = stage == "certifying" and (store / "run" / "new-certification").exists()
            return "sweep: storing the certification" if is_storing else f"sweep: {stage}"
        if named := re.findall(f"^{unhurried.STAGE_MARK}(.*)\n", output, re.MULTILINE):
            return named[-1].partition(" (")[0]
        has_lock = read_heartbeat(self._study / "stages").get("pid") == self.process.pid
        return "joining" if has_lock else "starting"

"""Measure velsweep on synthetic picks of the published study's size, or on a sweep of yours."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import llvmlite.binding

from benchmarks import (
    accuracy,
    bands,
    cores,
    mcmc_eq,
    methods,
    race,
    real_sets,
    recovery,
    side_by_side,
    sweeps,
    tomodd,
    tomography,
    volume,
)
from benchmarks.earths import __main__ as earths
from explorer.study import prepare_study
from explorer.synthetic import corinth_like
from workers.scoring import warm_up

PARTS = {
    "engines": cores.engines,
    "variants": cores.variants,
    "accuracy": accuracy.gaps,
    "recovery": recovery.true_model_wins,
    "scaling": sweeps.scaling,
    "start": sweeps.start_up,
}
# These make their own data, or time the first release too. They have options of their own.
STUDIES = {
    "bands": bands.main,
    "earths": earths.main,
    "mcmc-eq": mcmc_eq.main,
    "methods": methods.main,
    "race": race.main,
    "real-sets": real_sets.main,
    "side-by-side": side_by_side.main,
    "tomodd": tomodd.main,
    "tomography": tomography.main,
    "volume": volume.main,
}


def main() -> None:
    """Print each part's figures as they come."""
    if sys.argv[1:] and sys.argv[1] in STUDIES:
        sys.exit(STUDIES[sys.argv[1]](sys.argv[2:]))
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog=f"Studies with options of their own: %(prog)s {{{','.join(STUDIES)}}} --help",
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--config", type=Path, help="a sweep.toml, in place of the synthetic one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = prepare_study(arguments.config or corinth_like().write(folder / "data"))
        if study.space is None:
            parser.error(f"{arguments.config} has no [models] to sweep")
        cpu = llvmlite.binding.get_host_cpu_name()
        print(f"{os.cpu_count()} cores ({cpu}), Python {platform.python_version()}")
        print(
            f"{study.space.size:,} models, {len(study.events)} events, {len(study.picks):,} picks"
        )
        warm_up(study.problem, study.space, "fast")
        for part in arguments.only:
            print(f"\n{PARTS[part].__doc__}")
            for label, figure in PARTS[part](study, study.space, folder):
                print(f"  {label:<60} {figure}", flush=True)


if __name__ == "__main__":
    main()

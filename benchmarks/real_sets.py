"""How well `velsweep explore` and VELEST predict events of real networks that neither has seen.

Every fifth event is held out. These are located in each model, with that model's station delays,
on the same picks, in the same volume and under Huber's norm.
"""

import argparse
import hashlib
import json
import math
import shutil
import tempfile
import tomllib
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import velsweep
from benchmarks import velest
from benchmarks.exploring import explore, print_header, print_row

_FOLD, _MAX_SCORED = 5, 300
_COLUMNS = (
    *("Set", "Model", "Events", "Huber misfit per pick", "Against the best VELEST"),
    *("RMS (s)", "Median residual (s)", "Mean depth (km)", "Time (s)"),
)


@dataclass(frozen=True)
class Prediction:
    """The fit of the held-out events in one model. Residuals are of all picks, unweighted."""

    event_misfit: list[float]
    n_picks: int
    rms_s: float
    median_s: float
    mean_depth_km: float
    time_s: float | None  # that finding the model took

    @property
    def misfit(self) -> float:
        """The total over the events."""
        return sum(self.event_misfit)

    def against(self, other: "Prediction") -> tuple[float, float]:
        """The relative excess of misfit over another model's, and its standard error."""
        excess = np.subtract(self.event_misfit, other.event_misfit)
        error = excess.std(ddof=1) * math.sqrt(len(excess))
        return float(excess.sum() / other.misfit), float(error / other.misfit)


def split(picks: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The picks to learn from and those to score, which share no event."""
    held_out = picks["event"].unique()[_FOLD - 1 :: _FOLD]
    scored = held_out[:: math.ceil(len(held_out) / _MAX_SCORED)]
    return picks[~picks["event"].isin(held_out)], picks[picks["event"].isin(scored)]


def settings_of(picks: Path, stations: Path, **volume: Any) -> velsweep.Settings:
    data = {"picks": picks.resolve(), "stations": stations.resolve()}
    return velsweep.Settings.model_validate(
        {"data": data, "volume": volume, "misfit": {"norm": "huber"}}
    )


def predict(work: Path, found: Path, time_s: float | None, **volume: Any) -> Prediction:
    """Locate the held-out events with the model.csv and delays.csv of a folder."""
    settings = settings_of(work / "held_out.csv", work / "stations.csv", **volume)
    with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
        located = velsweep.locate(settings, found / "model.csv", found / "delays.csv", select=False)
    residual_s = located.residuals["residual_s"]
    return Prediction(
        event_misfit=located.hypocentres["misfit"].tolist(),
        n_picks=len(residual_s),
        rms_s=math.sqrt((residual_s**2).mean()),
        median_s=float(residual_s.abs().median()),
        mean_depth_km=float(located.hypocentres["depth_km"].mean()),
        time_s=time_s,
    )


def prepare(source: Path, root: Path) -> Path:
    """A set's own folder under `root`, with its picks split and its stations."""
    picks = (source / "picks.csv" if source.is_dir() else source).resolve()
    work = root / (picks.parent.name + picks.stem.removeprefix("picks"))
    work.mkdir(parents=True, exist_ok=True)
    train, held_out = split(pd.read_csv(picks, dtype=str, keep_default_na=False))
    train.to_csv(work / "train.csv", index=False)
    held_out.to_csv(work / "held_out.csv", index=False)
    velest.best_recorded(train).to_csv(work / "train_velest.csv", index=False)
    shutil.copyfile(picks.with_name("stations.csv"), work / "stations.csv")
    return work


def _by_velest(work: Path, start: str) -> Prediction | None:
    """From an earlier run on the same files if there was one; None if VELEST is not at hand."""
    folder = work / f"velest-{start}"
    inputs = (work / name for name in ("train_velest.csv", "held_out.csv", "stations.csv"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()
    kept = folder / f"prediction-{digest[:8]}.json"
    if not kept.exists():
        if not shutil.which("velest"):
            return None
        settings = settings_of(work / "train_velest.csv", work / "stations.csv")
        result = velest.invert(settings, start, folder)
        result.model.to_frame().to_csv(folder / "model.csv", index=False)
        result.delays.round(4).to_csv(folder / "delays.csv", index=False)
        kept.write_text(json.dumps(asdict(predict(work, folder, result.time_s))))
    return Prediction(**json.loads(kept.read_text()))


def _by_explore(work: Path, minutes: float | None, score_only: bool) -> Prediction | None:
    """None if the command left no result."""
    folder, time_s = work / "explored", None
    if not score_only:
        time_s = explore(work / "train.csv", work / "stations.csv", folder, minutes)
    if not all((folder / name).exists() for name in ("model.csv", "delays.csv", "sweep.toml")):
        return None
    volume = tomllib.loads((folder / "sweep.toml").read_text()).get("volume", {})
    return predict(work, folder, time_s, **{key: volume[key] for key in volume.keys() & {"earth"}})


def _cells(prediction: Prediction | None, best: Prediction | None) -> list[object]:
    if prediction is None:
        return ["no result", *[""] * 6]
    against = ""
    if best is not None and best is not prediction:
        against = "{:+.1%} ± {:.1%}".format(*prediction.against(best))
    return [
        len(prediction.event_misfit),
        f"{prediction.misfit / prediction.n_picks:.3f}",
        against,
        f"{prediction.rms_s:.3f}",
        f"{prediction.median_s:.4f}",
        f"{prediction.mean_depth_km:.1f}",
        "" if prediction.time_s is None else f"{prediction.time_s:.0f}",
    ]


def main(argv: list[str] | None = None) -> None:
    """Print each set's rows as they come."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real_sets", description=__doc__)
    parser.add_argument(
        "sets", nargs="+", type=Path, help="folders of picks.csv and stations.csv, or picks in one"
    )
    parser.add_argument("--work", type=Path, help="keep the results here, and reuse VELEST's")
    parser.add_argument("--only", choices=["velest", "explore"], help="leave out the other")
    parser.add_argument("--minutes", type=float, help="passed on to explore")
    parser.add_argument("--score-only", action="store_true", help="score what explore left")
    arguments = parser.parse_args(argv)
    if arguments.score_only and not arguments.work:
        parser.error("--score-only needs the --work of an earlier run")
    print_header(_COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        for source in arguments.sets:
            work = prepare(source, arguments.work or Path(scratch))
            starts = () if arguments.only == "explore" else velest.STARTS
            rivals = {start: _by_velest(work, start) for start in starts}
            best = min(filter(None, rivals.values()), key=lambda fit: fit.misfit, default=None)
            for start, rival in rivals.items():
                print_row([work.name, f"VELEST, {start} start", *_cells(rival, best)])
            if arguments.only != "velest":
                ours = _by_explore(work, arguments.minutes, arguments.score_only)
                print_row([work.name, "explore", *_cells(ours, best)])


if __name__ == "__main__":
    main()

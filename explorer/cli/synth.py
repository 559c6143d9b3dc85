"""`velsweep synth`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from explorer.cli.common import ConfigArgument, JsonOption, show_json
from explorer.cli.locate import AllEventsOption
from explorer.terminal import show


def synth(
    config: ConfigArgument,
    model: Annotated[Path, typer.Option(metavar="FILE", help="The true model, 1-D or 3-D.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ],
    noise: Annotated[
        float, typer.Option(help="Gaussian noise, in units of each pick's uncertainty.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")] = 0,
    delay_rms: Annotated[
        float,
        typer.Option(
            "--delay-rms",
            "--delays",
            metavar="SECONDS",
            help="Add random station delays of this RMS.",
        ),
    ] = 0.0,
    outliers: Annotated[
        float, typer.Option(metavar="FRACTION", help="Put this share of picks 0.5 to 2 s off.")
    ] = 0.0,
    events: Annotated[
        int | None,
        typer.Option(metavar="N", help="Draw N random events, picked at every station."),
    ] = None,
    all_events: AllEventsOption = False,
    force: Annotated[bool, typer.Option("--force", help="Replace earlier output.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write synthetic picks for your network in a known model.

    The events, stations and uncertainties are those of CONFIG, so a sweep of the output shows
    what your data can resolve.
    """
    from explorer import api
    from explorer.volume_model import VolumeModel

    synthetic = api.synth(
        config,
        model,
        output,
        n_events=events,
        noise=noise,
        delay_s=delay_rms,
        outlier_fraction=outliers,
        seed=seed,
        select=not all_events,
        force=force,
    )
    written = output / "sweep.toml"
    counts = {name: len(getattr(synthetic, name)) for name in ("picks", "events", "stations")}
    if as_json:
        show_json({"config": written, **counts, "model_reading": synthetic.model.reading})
        return
    show(f"Read {model} as {synthetic.model.reading}.")
    show(f"Wrote {', '.join(f'{count:,} {name}' for name, count in counts.items())} to {output}.")
    if isinstance(synthetic.model, VolumeModel):
        command = ["tomography", written, "--model", "START", "--store", output / "tomo.zarr"]
        show(f"Next: velsweep {shlex.join(map(str, command))}")
        show("START is a 1-D model, a sweep's store or a folder of `velsweep explore`.")
    elif synthetic.tables.get("models", {}).get("vp"):
        store = output / "sweep.zarr"
        show(f"Next: {shlex.join(['velsweep', 'run', str(written), '--store', str(store)])}")

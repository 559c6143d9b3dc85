"""`velsweep locate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from explorer.cli import dask_options as options
from explorer.cli.common import ConfigArgument, JsonOption, show_json, warn
from explorer.terminal import say, show
from explorer.wording import counted

if TYPE_CHECKING:
    from explorer.location import Catalogue
    from explorer.study import Study

AllEventsOption = Annotated[
    bool, typer.Option("--all-events", help="Take every event, whatever [select] says.")
]


def announce_study(config: Path, all_events: bool) -> "Study":
    """Read the inputs, and say what is used and what is not."""
    from explorer.study import prepare_study

    study = prepare_study(config, select=not all_events)
    for line in study.summary():
        say(line)
    if not all_events and study.settings.select.model_dump(exclude_defaults=True):
        say("The rules of [select] apply; --all-events takes the whole catalogue.")
    for note in study.notes:
        warn(note)
    return study


def _show_catalogue(catalogue: "Catalogue") -> None:
    from explorer.study import describe_residuals

    totals, events = catalogue.summary(), catalogue.hypocentres
    located = counted(len(events), "event")
    show(f"Located {located}. Model read as: {catalogue.model.reading}.")
    by_phase = [
        f"{phase} {totals[name]:#.3g} s"
        for phase, name in (("P", "p_rms_s"), ("S", "s_rms_s"))
        if events[f"n_{phase.lower()}"].any()
    ]
    show(
        f"Total misfit {catalogue.misfit:,.1f}; weighted RMS {totals['weighted_rms_s']:#.4g} s; "
        f"RMS of {' and '.join(by_phase)}"
    )
    show(describe_residuals(totals))
    if delay_s := catalogue.residuals["delay_s"].abs().max():
        show(f"Station delays of up to {delay_s:#.3g} s were applied.")
    earthquakes = events[~events["shot"]]
    for prefix, meaning in (("sd", "from the picks' sigmas"), ("model_sd", "between models")):
        if f"{prefix}_x_km" in events and len(earthquakes):
            east, north, down = (earthquakes[f"{prefix}_{axis}_km"].median() for axis in "xyz")
            show(
                f"Median standard deviation {meaning}: {east:#.3g} km east, {north:#.3g} km north, "
                f"{down:#.3g} km in depth"
            )
    show(
        f"On the volume's edge: {totals['n_on_edge']:,}; "
        f"above the ground: {totals['n_above_ground']:,}; "
        f"with more than one peak: {totals['n_multimodal']:,}"
    )


def locate(
    config: ConfigArgument,
    model: Annotated[
        Path,
        typer.Option(
            "--model",
            metavar="FILE",
            help="A 1-D or 3-D model: a file, or a store for its best model and station terms.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            help="The hypocentres; QuakeML if the name ends in .xml.",
        ),
    ] = None,
    residuals: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write one row per pick.")
    ] = None,
    delays: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Station delays, from a file or a store, in place of any others."
        ),
    ] = None,
    all_events: AllEventsOption = False,
    spread: Annotated[
        Path | None,
        typer.Option(
            metavar="STORE", help="Add the scatter over the models of `sample` or a sweep."
        ),
    ] = None,
    spread_models: Annotated[
        int, typer.Option(metavar="N", help="How many of those models to locate in.")
    ] = 20,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Locate a catalogue in one model, with uncertainties and residuals.

    The settings need no [models] table.
    """
    from explorer import location
    from explorer.analysis import files_of
    from explorer.location import check_format
    from explorer.study import input_files
    from explorer.writers import check_outputs

    study = announce_study(config, all_events)
    read = files_of(config, model, delays, spread) + input_files(study.settings)
    check_outputs([output, residuals], read)
    if output is not None:
        check_format(output, study)
    catalogue = location.locate(
        study,
        model,
        delays,
        spread=spread,
        spread_models=spread_models,
        progress=True,
        workers=workers,
        scheduler=scheduler,
        scheduler_file=scheduler_file,
        cluster=cluster,
        tls_ca_file=tls_ca_file,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    for path, write in ((output, catalogue.write), (residuals, catalogue.write_residuals)):
        if path is not None:
            write(path)
            say(f"Wrote {path}")
    if as_json:
        described = {"model_reading": catalogue.model.reading, "warnings": catalogue.warnings()}
        rows = {"hypocentres": catalogue.hypocentres} if output is None else {"output": output}
        show_json(catalogue.summary() | described | {"left_out": study.left_out} | rows)
    else:
        _show_catalogue(catalogue)
        if output is None:
            say("--output FILE.csv writes the hypocentres.")

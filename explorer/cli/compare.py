"""`velsweep compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from explorer.cli import dask_options as options
from explorer.cli.common import ConfigArgument, JsonOption, show_json, show_table
from explorer.cli.locate import AllEventsOption, announce_study
from explorer.terminal import say, show
from explorer.wording import counted, number

if TYPE_CHECKING:
    from explorer.location import Comparison

ModelArgument = Annotated[
    Path,
    typer.Argument(
        help="A 1-D or 3-D model: a file, or a store for its best model and station terms."
    ),
]
DelaysOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Station delays to use with that model.")
]

_TOTALS = {
    "misfit": ("misfit", ",.1f"),
    "weighted_rms_s": ("weighted RMS (s)", "#.4g"),
    "p_rms_s": ("P RMS (s)", "#.4g"),
    "s_rms_s": ("S RMS (s)", "#.4g"),
    "all_rms_s": ("RMS with cut picks (s)", "#.4g"),
    "all_median_abs_s": ("median |residual| with them (s)", "#.4g"),
    "mean_depth_km": ("mean depth (km)", ".2f"),
    "n_on_edge": ("events on the edge", ",.0f"),
    "n_above_ground": ("events above the ground", ",.0f"),
}
_BAR_WIDTH = 14


def _show_totals(comparison: "Comparison") -> None:
    show_table(
        ["", "first", "second"],
        (
            [label, *(number(value, style) for value in comparison.summary[name])]
            for name, (label, style) in _TOTALS.items()
        ),
    )
    gain, shifts = comparison.improvement_percent, comparison.shifts
    show(
        f"\nThe second model's misfit is {abs(gain):.1f} % {'higher' if gain < 0 else 'lower'} "
        f"(standard error over events: {number(comparison.improvement_error_percent, '.1f')} %). "
        f"It fits {(shifts['second_misfit'] < shifts['first_misfit']).sum():,} of "
        f"{counted(len(shifts), 'event')} better."
    )


def _show_histogram(comparison: "Comparison") -> None:
    table = comparison.histogram
    counts = table.drop(columns=["from_s", "to_s"]).loc[:, lambda columns: columns.any()]
    tallest = counts.to_numpy().max()
    labels = [f"{(row.from_s + row.to_s) / 2:+.4g}" for row in table.itertuples()]
    labels[0], labels[-1] = f"< {table['to_s'].iloc[0]:+g}", f"> {table['from_s'].iloc[-1]:+g}"
    show("\nPicks by residual (picked less predicted)")
    show_table(
        ["residual (s)", *(name.capitalize().replace("_", ", ") for name in counts)],
        (
            [label, *(f"{'#' * round(_BAR_WIDTH * n / tallest)} {n}".lstrip() for n in row)]
            for label, row in zip(labels, counts.to_numpy(), strict=True)
        ),
        left=5,
    )


def _show_depth_shifts(comparison: "Comparison") -> None:
    show("\nShifts in km, by depth in the first model (positive: deeper in the second)")
    show_table(
        ["depth (km)", "events", "mean", "median", "sd", "median in epicentre"],
        (
            [
                f"{row.top_km:g} to {row.bottom_km:g}",
                row.n_events,
                f"{row.mean_shift_km:+#.3g}",
                f"{row.median_shift_km:+#.3g}",
                number(row.sd_shift_km, "#.3g"),
                f"{row.median_epicentre_shift_km:#.3g}",
            ]
            for row in comparison.depth_shifts.itertuples()
        ),
    )


def compare(
    config: ConfigArgument,
    first: ModelArgument,
    second: ModelArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Write each event's shift."),
    ] = None,
    first_delays: DelaysOption = None,
    second_delays: DelaysOption = None,
    all_events: AllEventsOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Locate one catalogue in two models, and compare misfits, residuals and depths."""
    from explorer import location
    from explorer.analysis import files_of
    from explorer.location import rounded
    from explorer.study import input_files
    from explorer.writers import check_outputs, write_table

    study = announce_study(config, all_events)
    read = files_of(config, first, second, first_delays, second_delays)
    check_outputs([output], read + input_files(study.settings))
    comparison = location.compare(
        study,
        first,
        second,
        first_delays=first_delays,
        second_delays=second_delays,
        progress=True,
        workers=workers,
        scheduler=scheduler,
        scheduler_file=scheduler_file,
        cluster=cluster,
        tls_ca_file=tls_ca_file,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    if output is not None:
        write_table(rounded(comparison.shifts), output)
        say(f"Wrote {output}")
    readings = [comparison.first.model.reading, comparison.second.model.reading]
    if as_json:
        show_json(
            {
                "models": comparison.summary.assign(file=[first, second], model_reading=readings),
                "improvement_percent": comparison.improvement_percent,
                "improvement_error_percent": comparison.improvement_error_percent,
                "histogram": comparison.histogram,
                "depth_shifts": comparison.depth_shifts,
            }
        )
        return
    show(f"First:  {first} ({readings[0]})\nSecond: {second} ({readings[1]})\n")
    _show_totals(comparison)
    _show_histogram(comparison)
    _show_depth_shifts(comparison)

"""What the page of a tomography says, section by section."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from explorer.analysis import ModelLike, files_of, resolve_model, wording
from explorer.appraisal import Appraisal, stored_appraisal
from explorer.errors import InputError
from explorer.imaging import MANY_RAYS, Tomogram
from explorer.paths import PathText
from explorer.report import sections as shared
from explorer.report.findings import Fit, Fits
from explorer.report.page import check_places, checked_formats, render_page, write_page
from explorer.report.sections import Heading, Part, Plot, Table
from explorer.report.tomography import curves, maps, verticals
from explorer.report.tomography.appraised import appraisal_sections, resolution_mask
from explorer.report.tomography.fields import (
    QUANTITIES,
    Mask,
    NodeField,
    Scale,
    VelocityField,
    fields_of,
)
from explorer.report.tomography.picks import as_catalogue
from explorer.report.tomography.scene import Scene, scene_of
from explorer.store import TomographyStore
from explorer.volume_model import VolumeModel, at_nodes
from explorer.wording import counted, listing

_ALL_CLEAR = "held-out events confirm the gain over 1-D, and the inversion converged"
_SWEEP_TABLES = ("models", "search", "store")  # of the settings


class Imaged(NamedTuple):
    """A tomography, and how it is shown."""

    tomogram: Tomogram
    suspects: pd.DataFrame  # the stations to check, each with its reason
    mask: Mask
    fields: list[VelocityField]
    scene: Scene
    truth: VolumeModel | None  # on the same nodes
    appraisal: Appraisal | None


def _true_on_nodes(tomogram: Tomogram, source: ModelLike) -> VolumeModel:
    truth, model = resolve_model(source, tomogram.study.settings).model, tomogram.model
    if not isinstance(truth, VolumeModel):
        raise InputError("For a tomography, --true-model must be a 3-D model.")
    true_km_s = at_nodes(truth, model, model.volume.nodes, "--true-model")
    return replace(model, volume=model.volume._replace(velocity_km_s=true_km_s))


def write_tomography_report(
    tomogram: Tomogram,
    suspects: pd.DataFrame,
    output: PathText,
    figures: PathText | None,
    figure_formats: Iterable[str],
    true_model: ModelLike | None,
    depths_km: Sequence[float],
    sections: Sequence[Sequence[float]],
) -> list[Path]:
    """Write the page, and each figure in each format if `figures` names a folder."""
    formats, model = checked_formats(figure_formats), tomogram.model
    inputs = tomogram.input_files() + files_of(true_model)
    check_places(output, figures, inputs)
    truth = None if true_model is None else _true_on_nodes(tomogram, true_model)
    assert model.rays is not None
    appraisal = stored_appraisal(tomogram)
    mask = Mask.of_rays(model.rays) if appraisal is None else resolution_mask(appraisal)
    scene = scene_of(tomogram, mask, depths_km, sections)
    imaged = Imaged(tomogram, suspects, mask, fields_of(model, mask), scene, truth, appraisal)
    cautions = _cautions(imaged)
    parts = (_layout, _images, _coverage, _appraisal, _profile, _choice, _residuals, _record)
    page, images = render_page(
        tomogram.path.resolve().name,
        [line.replace("+-", "±") for line in tomogram.summary()],
        cautions,
        (part for section in parts for part in section(imaged)),
        formats=formats if figures is not None else (),
        all_clear=_ALL_CLEAR,
    )
    return write_page(page, images, cautions, output, figures, inputs)


def _cautions(imaged: Imaged) -> list[str]:
    cautions, drawn = imaged.tomogram.warnings(), [field.quantity for field in imaged.fields]
    if absent := [quantity for quantity in QUANTITIES if quantity not in drawn]:
        lack = imaged.mask.lack(absent[0].phases)
        symbols = listing(quantity.symbol for quantity in absent)
        cautions.append(f"There is no image of {symbols}: the whole model has {lack}.")
    if len(imaged.suspects):
        cautions.append(
            f"The terms or residuals of {counted(len(imaged.suspects), 'station')} stand out "
            f"({listing(imaged.suspects['station'], 5)}); see Stations to check. A wrong position "
            "or clock leaves a false anomaly under its station."
        )
    return cautions + ([] if imaged.appraisal is None else imaged.appraisal.warnings())


def _layout(imaged: Imaged) -> Iterator[Part]:
    scene = imaged.scene
    yield Heading("Layout")
    yield scene.study.summary()[0]
    yield Plot(
        "layout",
        maps.layout_figure(scene, imaged.tomogram.model),
        "The events as located in the 3-D model, the stations near them, the nodes, and the traces "
        "of the sections." + " Stars are shots." * bool(scene.is_shot.any()),
    )
    rows = []
    for line in scene.lines:
        ends = np.transpose(list(scene.study.projection.columns(*line.ends_km.T).values()))
        places = [", ".join(f"{value:z.4f}" for value in end) for end in ends]
        rows.append([line.name, *places, f"{line.azimuth_deg:.0f}", f"{line.length_km:.3g}"])
    order = "x and y in km" if scene.study.projection.is_local else "latitude and longitude"
    yield Table(
        pd.DataFrame(rows, columns=["section", "from", "to", "azimuth (°)", "length (km)"]),
        f"The ends of the sections, as {order}. Choose your own with --section, and the depths "
        "of the slices with --depth-km.",
    )


def _images(imaged: Imaged) -> Iterator[Part]:
    scene, stretch = imaged.scene, verticals.exaggeration(imaged.scene)
    for field in imaged.fields:
        name, symbol, _, _, is_relative = field.quantity
        what = f"{symbol}, with white at its median"
        if is_relative:
            what = f"{symbol} in % of its mean over the coloured nodes at the same depth"
        grey = f"Grey parts have {imaged.mask.lack(field.phases)}."
        yield Heading(symbol)
        yield Plot(
            f"slices_{name}",
            maps.slices_figure(scene, field, field.scale),
            f"Slices of {what}. Depths are below sea level. {grey} Dots are events within "
            f"{scene.reach_km[1]:g} km of the slice, and triangles are stations.",
        )
        if imaged.truth is not None:
            yield Plot(
                f"true_slices_{name}",
                maps.slices_figure(scene, replace(field, model=imaged.truth), field.scale),
                "The same for the true model, taken at the same nodes.",
            )
        yield Plot(
            f"sections_{name}",
            verticals.sections_figure(scene, field, field.scale),
            f"Sections of {what}. "
            + f"Contours are {field.quantity.label} itself. " * is_relative
            + f"{grey} Events and stations are those within {scene.reach_km[0]:g} km. "
            + (f"Depth is exaggerated {stretch} times." if stretch > 1 else "Depth is to scale."),
        )


def _coverage(imaged: Imaged) -> Iterator[Part]:
    fields = [field for field in imaged.fields if len(field.phases) == 1]
    if fields:
        yield Heading("Rays")
        yield (
            "Many rays are needed for an image, but do not prove it: rays that run side by side "
            "smear an anomaly along them, and smoothing weakens it."
        )
    for field in fields:
        phase, model = field.phases, field.model
        assert model.rays is not None
        rays = NodeField(model, imaged.mask, phase, model.rays["PS".index(phase)])
        most = max(model.rays.max(), 10 * MANY_RAYS)
        scale = Scale(f"{phase} rays a node", "GnBu", MANY_RAYS, most, is_logarithmic=True)
        yield Plot(
            f"rays_{phase.lower()}",
            maps.slices_figure(imaged.scene, rays, scale),
            f"The number of {phase} rays that touch each node, where the images of "
            f"{field.quantity.symbol} are coloured.",
        )


def _appraisal(imaged: Imaged) -> Iterator[Part]:
    if imaged.appraisal is None:
        yield "Run `velsweep appraise` on this store, and this page will show what is resolved."
    else:
        yield from appraisal_sections(imaged.appraisal, imaged.mask, imaged.scene)


def _profile(imaged: Imaged) -> Iterator[Part]:
    scene, fields = imaged.scene, imaged.fields[:3]
    if not fields:
        return
    start, depth_km = imaged.tomogram.plan.start_1d, scene.event_km[~scene.is_shot, 2]
    yield Heading("Mean profile")
    yield Plot(
        "mean_profile",
        curves.profile_figure(fields, start, depth_km, scene.box_km[:, 2]),
        "The mean and the spread of the coloured nodes at each depth, beside the 1-D start, and "
        "the depths of the events.",
    )
    means = pd.DataFrame({field.quantity.label: field.profile["mean"] for field in imaged.fields})
    cells = means.map(lambda value: wording.number(value, ".3f"))
    cells.insert(0, "nodes", fields[0].profile["n_nodes"].reindex(means.index, fill_value=0))
    cells.insert(0, "depth (km)", [f"{km:zg}" for km in means.index])
    yield Table(
        cells,
        "The means against which the anomalies are taken, and the number of nodes behind that of "
        f"{fields[0].quantity.symbol}.",
    )


def _choice(imaged: Imaged) -> Iterator[Part]:
    tomogram = imaged.tomogram
    facts, table, settings = tomogram.facts, tomogram.trade_off, tomogram.plan.settings
    yield Heading("Fit and smoothing")
    yield (
        f"While the smoothing was chosen, {counted(facts['n_held_out'], 'event')} had no say in "
        "the velocities or the station terms, and were only located in each model. The final "
        "model was then fitted to all events."
    )
    terms = "with" if settings.station_terms else "without"
    rms_s = {
        "1-D with station terms": facts["held_out_rms_1d_s"],
        f"3-D {terms} station terms": facts["held_out_rms_s"],
    }
    gain = f"{100 * facts['gain']:z.1f} ± {100 * facts['gain_error']:.1f}"
    cells = {"model": list(rms_s), "weighted RMS (s)": [f"{s:#.3g}" for s in rms_s.values()]}
    yield Table(
        pd.DataFrame({**cells, "gain (%)": ["", gain]}),
        "The held-out events' fit. The gain, with its standard error, caps the weight of wrong "
        "picks, so it is not quite the ratio of the two RMS values.",
    )
    yield Plot(
        "trade_off",
        curves.trade_off_figure(table, facts["held_out_rms_1d_s"]),
        "(a) A rougher model fits better; the numbers are the smoothings. (b) The smoothest model "
        "whose held-out misfit is within one standard error of the least is chosen.",
    )
    yield Plot(
        "iterations",
        curves.iterations_figure(tomogram.iterations),
        "The fit after each iteration. Above are the stages and their smoothings. The last stage "
        "goes on from the model of the chosen smoothing.",
    )


def _residuals(imaged: Imaged) -> Iterator[Part]:
    tomogram, picks = imaged.tomogram, as_catalogue(imaged.tomogram).residuals
    best, flat = (
        Fit(label, picks[column].to_numpy(), picks["distance_km"].to_numpy())
        for label, column in (("3-D", "residual_s"), ("1-D", "residual_1d_s"))
    )
    fits = Fits(tomogram.study, best, flat)
    yield Heading("Residuals")
    yield (
        "A residual is the picked time less the computed one, with the events located anew in "
        "each model. Station terms are taken off, each model's own."
    )
    yield from shared.residual_plots(fits, "3-D")
    solved_with = "3-D" if tomogram.plan.settings.station_terms else None
    yield from shared.term_sections(fits, tomogram.delays, solved_with)
    if len(imaged.suspects):
        yield Heading("Stations to check")
        yield from (f"{row.station}: {row.reason}" for row in imaged.suspects.itertuples())


def _record(imaged: Imaged) -> Iterator[Part]:
    store = TomographyStore(imaged.tomogram.path)
    begun = store.attributes["created"]
    return shared.record(
        imaged.tomogram.study, "tomography", begun, str(store.written_by), _SWEEP_TABLES
    )

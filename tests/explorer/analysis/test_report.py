import base64
from html.parser import HTMLParser

import numpy as np
import pytest

import explorer
from explorer.report import events, models, sections
from explorer.report.findings import gather


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        ids = (attributes.get("id", "") for _, attributes in self.tags)
        self.figures = {name.removeprefix("figure-") for name in ids if name.startswith("figure-")}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


ALWAYS = {
    *("models", "average_velocity", "misfit_profiles", "events"),
    *("residuals", "residuals_by_station", "residuals_by_distance"),
}


@pytest.fixture
def quick_images(monkeypatch):
    monkeypatch.setattr("explorer.report.page._PAGE_DPI", 40)
    monkeypatch.setattr("explorer.report.page._PAPER_DPI", 40)


def test_the_page_stands_alone_and_keeps_names_as_text(store, command, tmp_path, quick_images):
    command("report", store, "--output", tmp_path / "r.html", "--figures", tmp_path / "figures")
    page, sweep = Page(tmp_path / "r.html"), explorer.open_store(store)
    assert page.figures == ALWAYS | {"misfit_pairs", "depth_shifts", "certification"}
    for tag, attributes in page.tags:
        assert tag not in ("script", "i")
        assert attributes.get("src", attributes.get("href", "#")).startswith(("data:", "#"))
        if tag == "img":
            assert base64.b64decode(attributes["src"].split(",")[1]).startswith(b"\x89PNG")
    assert f"{sweep.best(1)['weighted_rms_s'][0]:#.4g} s" in page.text
    assert page.text.index("Warnings") < page.text.index("Equivalent models")
    for name in page.figures:
        assert (tmp_path / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("which", "options", "more", "text"),
    [
        ("bare_store", [], {"certification"}, "There are no S picks"),
        ("unfinished_store", ["--improvement", "99"], {"misfit_pairs", "depth_shifts"}, "54 of 81"),
        (
            "layered_store",
            [],
            {"misfit_pairs", "depth_shifts", "certification", "station_terms"},
            "<i>$a^$&",
        ),
    ],
)
def test_every_kind_of_store_has_a_report(
    which, options, more, text, request, command, tmp_path, quick_images
):
    command("report", request.getfixturevalue(which), "--output", tmp_path / "r.html", *options)
    page = Page(tmp_path / "r.html")
    assert page.figures == ALWAYS | more and text in page.text


@pytest.mark.parametrize("which", ["store", "layered_store"])
def test_the_residuals_add_up_to_the_stored_misfits(which, request):
    found = gather(explorer.open_store(request.getfixturevalue(which)), None, None)
    problem = found.sweep.study.problem
    for located in (found.in_best, found.in_reference):
        size = np.abs(located.residual_s / problem.pick_sigma_s)
        capped = np.minimum(size, problem.huber_sigmas)
        total = np.sum(capped * (2 * size - capped))
        # With station terms the stored minima are interpolated between the nodes.
        assert total == pytest.approx(located.solution.misfit.sum(), rel=0.01, abs=2)


def test_figures_draw_the_result_with_depth_downward(store):
    sweep = explorer.open_store(store)
    found = gather(sweep, None, None)
    vp_panel = models.velocity_figure(found).axes[0]
    vp, depth_km = next(line for line in vp_panel.lines if line.get_label() == "Best").get_data()
    assert np.interp(4, depth_km, vp) == pytest.approx(sweep.best(1)["vp_4km"][0])
    assert events.map_figure(found).axes[2].yaxis_inverted()
    for part in sections.sections(found):
        for axes in part.figure.axes if isinstance(part, sections.Plot) else ():
            assert axes.yaxis_inverted() or not axes.get_ylabel().startswith("Depth")


def test_bad_options_leave_no_page(store, command, tmp_path):
    options = ["--output", tmp_path / "r.html", "--figures", tmp_path, "--figure-format", "bmp"]
    assert "png, pdf, svg" in command("report", store, *options, status=2)[1]
    assert not list(tmp_path.iterdir())

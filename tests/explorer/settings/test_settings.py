import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer.errors import InputError
from explorer.settings import Settings, load_settings
from explorer.settings.writing import settings_text, toml_value

DATA = '[data]\npicks = "picks.csv"\nstations = "stations.csv"\n'
# An optional table is annotated as `Table | None`.
KEYS = {
    name: list((get_args(field.annotation) or [field.annotation])[0].model_fields)
    for name, field in Settings.model_fields.items()
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, data=DATA, encoding="utf-8"):
        (tmp_path / "sweep.toml").write_bytes((data + text).encode(encoding))
        return load_settings(tmp_path / "sweep.toml")

    return write_and_load


def models(*nodes, more=""):
    return f"[models]\n{more}\nvp = [{', '.join('{' + node + '}' for node in nodes)}]\n"


def free_nodes(count):
    nodes = [f"depth_km = {n}, min = 5.0, max = 5.9, step = 0.1" for n in range(count)]
    return models(*nodes, more="increasing = false")


def test_defaults(load, tmp_path):
    settings = load("")
    assert settings.data.picks == (tmp_path / "picks.csv",)
    assert (settings.data.sigma_p_s, settings.data.sigma_s_s) == (0.05, 0.10)
    assert (settings.search.engine, settings.search.method) == ("rays", "fast")
    assert (settings.misfit.norm, settings.misfit.station_terms) == ("l2", False)
    assert not settings.select.needs_locations
    assert settings.models.space() is None


def test_fixed_nodes_swept_depths_and_a_constant_ratio(load):
    space = load(
        models(
            "depth_km = 0, min = 4.0, max = 4.2, step = 0.1",
            "depth_km = { min = 3, max = 4, step = 0.25 }, min = 5, max = 6, step = 0.1",
            "depth_km = 15, value = 6.5",
            more='shape = "Layers"\nvp_vs = [{ min = 1.7, max = 1.8, step = 0.05 }]',
        )
    ).models.space()
    assert space.layered
    assert space.size == 3 * 5 * 11 * 3
    assert space.vp_nodes[0].values == (4.0, 4.1, 4.2)
    assert space.vp_nodes[1].depths_km == (3, 3.25, 3.5, 3.75, 4)
    assert space.vp_nodes[2].values == (6.5,)


def test_a_jump_shares_a_swept_depth_and_one_node_may_fall(load):
    settings = load(
        models(
            "depth_km = 0, value = 6",
            "depth_km = { min = 20, max = 30, step = 5 }, "
            "min = 5, max = 7, step = 1, may_fall = true",
            "jump = true, min = 6, max = 8, step = 2",
        )
    )
    space = settings.models.space()
    nodes = space.nodes(range(space.size))
    assert space.size == 3 * 5  # all pairs but 7 over 6
    assert nodes.vp_depth_km[::5].tolist() == [[0, 20, 20], [0, 25, 25], [0, 30, 30]]
    dumped = settings.model_dump(mode="json", exclude_none=True)
    assert dumped["models"]["vp"][0] == {"depth_km": 0, "value": 6}
    assert Settings.model_validate(dumped).models.space() == space


def test_a_hundred_million_models_are_allowed(load):
    assert load(free_nodes(8)).models.space().size == 10**8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[select]\nmax_gap = 180", "[select]: unknown setting max_gap; did you mean max_gap_deg?"),
        ("[serch]\nmethod = 'exact'", "unknown table [serch]; did you mean search?"),
        ("[search]\nnorm = 'huber'", "unknown setting norm; it belongs under [misfit]"),
        ("sigma_p = 0.1", "did you mean sigma_p_s?"),
        ("[store]\nzzz = 1", "the choices are event_misfit, block_size"),
        (models("depth_km = 0, min = 4, max = 5, stp = 1"), "node 1: unknown setting stp; did you"),
        (
            models("depth_km = { min = 1, max = 2, stp = 1 }, value = 5"),
            "node 1, depth_km: unknown setting stp; did you mean step?",
        ),
        (
            models("depth_km = 0, min = 4, max = 5, step = 0.3"),
            "[models] vp, node 1: step 0.3 does not divide the range from 4 to 5; set max to 4.9",
        ),
        (models("depth_km = 0, min = 5, max = 4, step = 0.1"), "node 1: min (5) is above max (4)"),
        (models("depth_km = 0, min = 4, max = 5, step = 0"), "node 1, step: should be greater"),
        (models("depth_km = 0, min = 4, max = 5, step = 1e-300"), "use a larger step"),
        (models("depth_km = 0, min = 4, max = 5"), "a range needs a step"),
        (models("depth_km = 0, value = 5, min = 4"), "not both"),
        (models("depth_km = 0, value = nan"), "value: should be a finite number"),
        (models("depth_km = 0, value = 5000"), "km/s (not m/s)"),
        (models("depth_km = 4000, value = 5"), "give km, not metres"),
        (
            models("depth_km = 2, value = 5", "depth_km = 1, value = 6"),
            "node 2 (depth_km 1) is not",
        ),
        (models("depth_km = 0, value = 6", "depth_km = 1, value = 5"), "set increasing = false"),
        (models("depth_km = 0, value = 6", more="vp_vs = 0.58"), "vp_vs must lie between"),
        (models("value = 6"), "node 1: depth_km is missing"),
        (models("jump = true, value = 6"), "vp node 1 is a jump, but no node comes before it"),
        (models("depth_km = 0, value = 5", *["jump = true, value = 6"] * 2), "so is node 2"),
        (models("depth_km = 0, jump = true, value = 6"), "leave out depth_km"),
        (
            models("depth_km = 0, value = 5", "jump = true, value = 6", more="shape = 'layers'"),
            "every node is one",
        ),
        (free_nodes(12), "[models]: vp and vp_vs span 1,000,000,000,000 models"),
        (free_nodes(100), "span over 10^100 models"),
        ("[search]\nengine = 'fmm'", "should be 'rays', 'eikonal' or 'eikonal-3d' (found 'fmm')"),
        ("[volume]\ndepth_km = [17, -1]", "[top, bottom]"),
        ("[volume]\nsize_km = [47000, 47000]", "give km, not metres"),
        ("[volume]\ncenter = { latitude = 38 }", "give latitude and longitude"),
        ("[volume]\nspacing_km = true", "needs a number"),
        ("[volume]\nspacing_km = 0,1", "line 5"),
        ("[select]\nshallow_min_p = 5", "shallow_depth_km goes together with"),
        ('delays = "C:\\Users\\delays.csv"', "Windows path"),
    ],
)
def test_faults_are_named(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as failure:
        load(text)
    assert "sweep.toml" in str(failure.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(load, encoding):
    text = "# Région de l'Étna, 5° à l'est\r\n[select]\r\nmin_p = 6\r\n"
    assert load(text, encoding=encoding) == load("[select]\nmin_p = 6")


def test_patterns_are_relative_to_a_folder_with_brackets_in_its_name(tmp_path):
    folder = tmp_path / "survey [2]"
    folder.mkdir()
    for name in ("b.obs", "a.obs", "c.csv", "s.csv"):
        (folder / name).touch()
    (folder / "sweep.toml").write_text('[data]\npicks = ["*.obs", "c.csv"]\nstations = "s.csv"')
    files = load_settings(folder / "sweep.toml").files
    assert files == [folder / name for name in ("a.obs", "b.obs", "c.csv", "s.csv")]


def test_written_settings_read_back_the_same(load, tmp_path):
    settings = load(
        "pick_columns = { time = 'pick \"t\"' }\n[misfit]\nnorm = 'huber'\n"
        + models("depth_km = { min = 1, max = 2, step = 1 }, value = 5", more="vp_vs = 1.7")
    )
    text = settings_text(settings, tmp_path, {"": "Two\nlines", "misfit.norm": "A comment"})
    assert 'picks = "picks.csv"' in text
    assert load(text, data="") == settings


@given(st.text())
def test_any_text_stays_text(text):
    assert tomllib.loads(f"key = {toml_value({text: text})}") == {"key": {text: text}}


@given(st.data())
def test_a_wrong_value_anywhere_gives_a_message_or_settings(tmp_path_factory, data):
    table = data.draw(st.sampled_from(list(KEYS)))
    key = data.draw(st.sampled_from(KEYS[table]))
    atoms = st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
    keys = st.sampled_from(["min", "max", "step", "value", "depth_km", "latitude", "x"])
    values = st.recursive(
        atoms | st.text(max_size=3), lambda inner: st.lists(inner) | st.dictionaries(keys, inner)
    )
    tables = {"data": {"stations": "stations.csv"}}
    tables.setdefault(table, {})[key] = data.draw(values)
    path = tmp_path_factory.getbasetemp() / "mutated.toml"
    path.write_text("\n".join(f"{k} = {toml_value(v)}" for k, v in tables.items()), "utf-8")
    try:
        assert isinstance(load_settings(path), Settings)
    except InputError as error:
        assert f"[{table}]" in str(error)


def test_every_setting_is_in_the_manual():
    docs = Path(__file__).resolve().parents[3] / "docs"
    manual = "".join(page.read_text("utf-8") for page in docs.glob("*.md"))
    assert [key for keys in KEYS.values() for key in keys if f"`{key}`" not in manual] == []

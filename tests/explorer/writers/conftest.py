from dataclasses import replace

import pytest

import explorer
from explorer.synthetic import corinth_like


@pytest.fixture(scope="session")
def delayed_catalogue():
    """Exact picks, but for station delays of 0.15 s."""
    return corinth_like(n_events=8, n_stations=12, seed=3, noise=0, delay_s=0.15)


@pytest.fixture
def study_with(delayed_catalogue, tmp_path_factory):
    """Makes a study of that catalogue with other columns of stations, and its delays as fixed."""

    def make(names=None, **columns):
        catalogue = delayed_catalogue
        renamed = {"station": dict(zip(catalogue.stations["station"], names or [], strict=False))}
        volume = dict(catalogue.tables["volume"])
        stations = catalogue.stations.assign(**columns).replace(renamed)
        if "x_km" in columns:
            stations = stations.drop(columns=["latitude", "longitude"])
        if columns.keys() & {"latitude", "longitude", "x_km"}:
            del volume["center"]
        changed = replace(
            catalogue,
            picks=catalogue.picks.replace(renamed),
            stations=stations,
            inputs={"delays": catalogue.delays.replace(renamed)},
            tables=catalogue.tables | {"volume": volume},
        )
        return explorer.prepare_study(changed.write(tmp_path_factory.mktemp("study")))

    return make

import pandas as pd
import pytest

from explorer.settings import Settings
from explorer.study import prepare_study
from explorer.synthetic import corinth_like
from explorer.writers import write_table


@pytest.fixture(scope="session")
def network():
    return corinth_like(n_events=12, n_stations=12, seed=1)


@pytest.fixture
def prepare(network, tmp_path):
    """Prepares the network's study. Tables replace its files, and dictionaries are settings."""

    def run(select_events=True, **changes):
        files = {"picks": network.picks, "stations": network.stations}
        files |= {name: table for name, table in changes.items() if isinstance(table, pd.DataFrame)}
        tables = {name: dict(keys) for name, keys in changes.items() if name not in files}
        for name, table in files.items():
            write_table(table, tmp_path / f"{name}.csv")
            section = tables.setdefault("models" if name == "reference" else "data", {})
            section[name] = tmp_path / f"{name}.csv"
        return prepare_study(Settings.model_validate(tables), select=select_events)

    return run

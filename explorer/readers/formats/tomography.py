"""The latest model of a store of `tomography`, which is its root group."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from explorer.errors import InputError
from explorer.volume_model import VolumeModel
from explorer.wording import quoted

_NEWEST_FORMAT = 1


def is_tomography_store(path: object) -> bool:
    """Whether this is the name of such a store."""
    if not isinstance(path, str | PathLike):
        return False
    try:
        attributes = json.loads((Path(path) / "zarr.json").read_bytes())["attributes"]
        return bool(attributes["kind"] == "tomography")
    except (OSError, ValueError, KeyError, TypeError):
        return False


def read_volume(path: Path, note: Callable[[str], None]) -> VolumeModel:
    """The model with its station terms."""
    import xarray as xr

    try:
        dataset = xr.open_zarr(path, consolidated=False, chunks=None)
        version = dataset.attrs["format_version"]
        model = None if version > _NEWEST_FORMAT else VolumeModel.from_dataset(dataset)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The store {path} is damaged, or has no model yet: {quoted(str(error))}."
        ) from None
    if model is None:
        raise InputError(
            f"The store {path} has format version {version}. This velsweep reads formats up to "
            f"{_NEWEST_FORMAT}: upgrade it."
        )
    if not dataset.attrs.get("finished"):
        note("the tomography is not finished, so this is the model of its latest iteration")
    return model

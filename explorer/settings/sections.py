"""The tables of the settings file. docs/settings.md describes each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from explorer.readers import InMemory, ReadOptions, as_input, expand_paths, is_one_input
from explorer.settings.base import AnyCase, Count, Depth, Number, Positive, PositiveCount, Table
from explorer.settings.grid import ModelSettings
from explorer.settings.tomography import TomographySettings
from workers.problem import RADIUS_KM, EarthShape, Engine, Method

HUBER_SIGMAS = 1.5
MAX_SIZE_KM = 2000.0

# JSON, and so a store, keeps only the kind of an input that is no file.
_Input = Annotated[
    Path | InMemory,
    PlainValidator(as_input),
    PlainSerializer(lambda given, info: str(given) if info.mode_is_json() else given, Any),
]
Paths = Annotated[
    tuple[_Input, ...], BeforeValidator(lambda given: [given] if is_one_input(given) else given)
]
# An event may be named by a bare number.
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
_RULES_WITHOUT_LOCATIONS = {"events", "min_p", "min_s", "model"}


class DataSettings(ReadOptions):
    """The input files, and how they are read."""

    model_config = Table.model_config

    picks: Paths = ()  # only `synth` does without
    stations: Paths = Field(min_length=1)
    delays: Path | None = None
    shots: Path | None = None


class ModelRow(Table):
    """Velocities at one depth."""

    depth_km: Depth
    vp: Positive
    vs: Positive


class SelectSettings(Table):
    """Which events and picks are used. No rule applies unless it is set."""

    events: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    min_p: Count | None = None
    min_s: Count | None = None
    shallow_depth_km: Depth | None = None
    shallow_min_p: Count | None = None
    shallow_min_s: Count | None = None
    max_distance_km: Positive | None = None
    max_residual_s: Positive | None = None
    inside_volume: bool = False
    max_gap_deg: Annotated[Positive, Field(le=360)] | None = None
    max_nearest_station_km: Positive | None = None
    max_rms_s: Positive | None = None
    max_depth_error_km: Positive | None = None
    best_per_km: PositiveCount | None = None
    model: tuple[ModelRow, ...] = ()  # of the preliminary locations

    @model_validator(mode="after")
    def _check(self) -> Self:
        relaxed = self.shallow_min_p is not None or self.shallow_min_s is not None
        if relaxed != (self.shallow_depth_km is not None):
            raise ValueError("shallow_depth_km goes together with shallow_min_p or shallow_min_s")
        return self

    @property
    def needs_locations(self) -> bool:
        """Whether any rule asks for more than a count of picks."""
        return bool(self.model_dump(exclude_defaults=True).keys() - _RULES_WITHOUT_LOCATIONS)


class Center(Table):
    """The middle of the volume, in the stations' kind of coordinates."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-360, le=360)] | None = None
    x_km: Number | None = None
    y_km: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if given not in ({"latitude", "longitude"}, {"x_km", "y_km"}):
            raise ValueError("give latitude and longitude, or x_km and y_km for local stations")
        return self


class VolumeSettings(Table):
    """Where events are sought. What is absent is fitted around the stations."""

    center: Center | None = None
    size_km: tuple[Positive, Positive] | None = None
    depth_km: tuple[Depth, Depth] | None = None
    spacing_km: Positive | None = None
    earth: Annotated[EarthShape, AnyCase] = "flat"

    @field_validator("size_km", mode="before")
    @classmethod
    def _square(cls, size_km: Any) -> Any:
        return (size_km, size_km) if isinstance(size_km, int | float) else size_km

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.depth_km and self.depth_km[0] >= self.depth_km[1]:
            raise ValueError(
                "depth_km must be [top, bottom], in km below sea level, with the top the smaller"
            )
        if self.size_km and max(self.size_km) > MAX_SIZE_KM:
            raise ValueError(
                f"size_km is {max(self.size_km):g} km, and the limit is {MAX_SIZE_KM:g} km; "
                "give km, not metres"
            )
        return self

    @property
    def earth_radius_km(self) -> float:
        """Infinite for a flat Earth."""
        return RADIUS_KM[self.earth]


class SearchSettings(Table):
    """How travel times are computed and each event's least misfit is found."""

    engine: Annotated[Engine, AnyCase] = "rays"
    method: Annotated[Method, AnyCase] = "fast"


class MisfitSettings(Table):
    """How residuals are counted."""

    norm: Annotated[Literal["l2", "huber"], AnyCase] = "l2"
    huber_sigmas: Positive = HUBER_SIGMAS
    model_error_fraction: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    station_terms: bool = False
    reference_station: str | None = None


class StoreSettings(Table):
    """What the store holds."""

    event_misfit: bool = True
    block_size: PositiveCount | None = None


class Settings(Table):
    """All the settings of a study."""

    data: DataSettings
    select: SelectSettings = SelectSettings()
    volume: VolumeSettings = VolumeSettings()
    models: ModelSettings = ModelSettings()
    search: SearchSettings = SearchSettings()
    misfit: MisfitSettings = MisfitSettings()
    store: StoreSettings = StoreSettings()
    tomography: TomographySettings | None = None

    @property
    def files(self) -> list[Path]:
        """Every input file."""
        data = self.data
        named = (*data.picks, *data.stations, data.delays, data.shots, self.models.reference)
        paths = [path for path in named if isinstance(path, Path)]
        return expand_paths(paths) if paths else []

    def updated(self, **tables: dict[str, Any]) -> "Settings":
        """A checked copy with some keys changed.

        Parameters
        ----------
        **tables
            The keys to change, by table.

        Returns
        -------
        Settings
            The copy.

        Examples
        --------
        >>> settings.updated(search={"method": "exact"})
        """
        whole = self.model_dump(exclude_unset=True)
        for name, changes in tables.items():
            whole[name] = {**(whole.get(name) or {}), **changes}
        return Settings.model_validate(whole)


# The keys that name files: (table, key).
FILE_KEYS = (
    ("data", "picks"),
    ("data", "stations"),
    ("data", "delays"),
    ("data", "shots"),
    ("models", "reference"),
)

"""[tomography]. docs/tomography.md describes each key."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from explorer.settings.base import AnyCase, Depth, Number, Positive, PositiveCount, Table


def _ascending(planes_km: tuple[float, ...]) -> tuple[float, ...]:
    if len(planes_km) < 2 or any(low >= high for low, high in pairwise(planes_km)):
        raise ValueError("give two or more planes of nodes, in km and in ascending order")
    return planes_km


class TomographySettings(Table):
    """What is absent is chosen from the picks."""

    spacing_km: tuple[Positive, Positive] | None = None  # level, vertical
    x_km: Annotated[tuple[Number, ...], AfterValidator(_ascending)] | None = None
    y_km: Annotated[tuple[Number, ...], AfterValidator(_ascending)] | None = None
    depth_km: Annotated[tuple[Depth, ...], AfterValidator(_ascending)] | None = None
    rotation_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0
    parameters: Annotated[Literal["vp_vs", "vs", "product"], AnyCase] = "vp_vs"
    smoothing: Positive | None = None
    damping: Annotated[Number, Field(ge=0)] | None = None
    huber_sigmas: Positive | None = None
    station_terms: bool = True
    iterations: PositiveCount | None = None
    ground_km: Depth | None = None
    select: bool = False

    @field_validator("spacing_km", mode="before")
    @classmethod
    def _half_as_high(cls, spacing_km: Any) -> Any:
        return (spacing_km, spacing_km / 2) if type(spacing_km) in (int, float) else spacing_km

"""[tomography]. docs/tomography.md describes each key."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from explorer.settings.base import AnyCase, Depth, Number, Positive, PositiveCount, Table
from explorer.velocity_model import MAX_VELOCITY_KM_S


def _ascending(planes_km: tuple[float, ...]) -> tuple[float, ...]:
    if len(planes_km) < 2 or any(low >= high for low, high in pairwise(planes_km)):
        raise ValueError("give two or more planes of nodes, in km and in ascending order")
    return planes_km


def _least_first(ends_km: tuple[float, float]) -> tuple[float, float]:
    if ends_km[0] > ends_km[1]:
        raise ValueError("give the least value, then the greatest")
    return ends_km


_Span = Annotated[tuple[Number, Number], AfterValidator(_least_first)]
_Velocity = Annotated[Number, Field(gt=0, le=MAX_VELOCITY_KM_S)]


class Hold(Table):
    """A box in which the model is known. Without velocities of its own, the start's are."""

    depth_km: Annotated[tuple[Depth, Depth], AfterValidator(_least_first)] | None = None
    x_km: _Span | None = None
    y_km: _Span | None = None
    vp: _Velocity | None = None
    vs: _Velocity | None = None
    percent: Annotated[Number, Field(ge=1e-4)] = 0.01  # the standard deviation at each node

    @model_validator(mode="after")
    def _is_a_box_of_rock(self) -> Self:
        if not (self.depth_km or self.x_km or self.y_km):
            raise ValueError("say where the model is known, by depth_km, x_km or y_km")
        if self.vs and not (self.vp and self.vs < self.vp):
            raise ValueError("vs needs a vp beside it, and a greater one")
        return self


class TomographySettings(Table):
    """What is absent is chosen from the picks."""

    method: Annotated[Literal["wavefronts", "rays", "blocks"], AnyCase] = "wavefronts"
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
    interfaces_km: Annotated[tuple[Depth, ...], Field(min_length=1)] | None = None
    block_km: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    hold: tuple[Hold, ...] = ()
    steps: Annotated[Literal["shortened", "scaled", "marquardt"], AnyCase] | None = None
    class_weights: tuple[Positive, Positive, Positive] | None = None
    step_damping: Positive | None = None

    @field_validator("interfaces_km", "block_km", "hold", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if type(value) in (int, float, dict) else value

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        for key, needed, value in (
            ("interfaces_km", "method", "blocks"),
            ("block_km", "method", "blocks"),
            ("class_weights", "steps", "scaled"),
            ("step_damping", "steps", "scaled"),
        ):
            if getattr(self, key) and getattr(self, needed) != value:
                raise ValueError(f'{key} needs {needed} = "{value}"')
        if self.interfaces_km and self.depth_km:
            raise ValueError("give the layers by interfaces_km or by depth_km, not by both")
        if any(low >= high for low, high in pairwise(self.interfaces_km or ())):
            raise ValueError("give interfaces_km in ascending order")
        return self

    @field_validator("spacing_km", mode="before")
    @classmethod
    def _half_as_high(cls, spacing_km: Any) -> Any:
        return (spacing_km, spacing_km / 2) if type(spacing_km) in (int, float) else spacing_km

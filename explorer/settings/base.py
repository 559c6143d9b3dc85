"""What all tables of the settings have in common."""

from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from explorer.readers import AnyCase as AnyCase
from explorer.readers import Number, not_boolean

MAX_DEPTH_KM = 1000.0


class Table(BaseModel):
    """A table of the settings file: immutable, with no unknown keys and no NaN."""

    model_config: ClassVar[ConfigDict] = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False
    )


def _plausible_depth(depth_km: float) -> float:
    if abs(depth_km) > MAX_DEPTH_KM:
        raise ValueError(f"{depth_km:g} km is no local earthquake's depth; give km, not metres")
    return depth_km


Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(not_boolean), Field(ge=0)]
PositiveCount = Annotated[int, BeforeValidator(not_boolean), Field(ge=1)]
Depth = Annotated[Number, AfterValidator(_plausible_depth)]

"""The base of every section of the study file's schema."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of the study file. Unknown keys, text for numbers and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

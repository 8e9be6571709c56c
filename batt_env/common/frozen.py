"""The base of every piece of a scenario: immutable, validated, with errors in plain words."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

Floats = NDArray[np.float64]

_FAULTS_SHOWN = 5


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            faults = [self._explain(fault) for fault in error.errors()[:_FAULTS_SHOWN]]
            raise ValueError("; ".join(faults)) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        place = ".".join(str(part) for part in fault["loc"])
        if fault["type"] == "extra_forbidden":
            return f"{cls.__name__} has no field {place!r}; it has {', '.join(cls.model_fields)}"
        message = fault["msg"].removeprefix("Value error, ")
        if isinstance(fault["input"], int | float | str):
            message += f", got {fault['input']!r:.60}"
        return f"{place}: {message}" if place else message

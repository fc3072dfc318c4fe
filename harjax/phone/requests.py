"""The bodies and addresses that phones send, checked."""

import unicodedata
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from harjax.phone import limits, motion
from harjax.text import tidy


def _name(text: str) -> str:
    text = tidy(text)
    if not 0 < len(text) <= limits.NAME_LENGTH or any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError(f"should be 1 to {limits.NAME_LENGTH} printable characters")
    return text


Name = Annotated[str, AfterValidator(_name)]
Id = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Seconds = Annotated[float, Field(ge=-1e10, le=1e10)]
Value = Annotated[float, Field(ge=-1e6, le=1e6)] | None
Sample = tuple[Seconds, Value, Value, Value, Value, Value, Value, Value, Value, Value]


class Body(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class FromPage(Body):
    phone: Id


class Batch(FromPage):
    apple: bool = False
    ending: bool = False  # the recording ends with these samples
    samples: Annotated[list[Sample], Field(max_length=limits.BATCH_SAMPLES)]

    def rows(self) -> np.ndarray:
        return motion.from_browser(np.array(self.samples, float).reshape(-1, 10), self.apple)


class Recorded(Batch):
    take: Id
    subject: Name
    label: Name


class Named(FromPage):
    take: Id


class Ending(Named):
    until: Seconds | None = None  # the time of the last sample to keep. Without it the take is discarded.


class PushOptions(Body):
    subject: Name | None = None
    label: Name | None = None
    signs: Literal["android", "ios"] | None = None
    device: Literal["phone", "watch", "headphones"] | None = None


class Push(Body):
    sessionId: str | int = ""
    deviceId: str | int = ""
    payload: list[dict[str, Any]]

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
    """A request in which every number must be finite."""

    model_config = ConfigDict(allow_inf_nan=False)


class FromPage(Body):
    """A request from the page, which says which phone it is on."""

    phone: Id


class Batch(FromPage):
    """Samples from the browser's motion events."""

    apple: bool = False
    ending: bool = False  # the recording ends with these samples
    samples: Annotated[list[Sample], Field(max_length=limits.BATCH_SAMPLES)]

    def rows(self) -> np.ndarray:
        return motion.from_browser(np.array(self.samples, float).reshape(-1, 10), self.apple)


class Recorded(Batch):
    """Samples that belong to a take."""

    take: Id
    subject: Name
    label: Name


class Named(FromPage):
    """A request about one take."""

    take: Id


class Ending(Named):
    """The end of a take."""

    until: Seconds | None = None  # the time of the last sample to keep. Without it the take is discarded.


class PushOptions(Body):
    """The options in the address to which Sensor Logger pushes."""

    subject: Name | None = None
    label: Name | None = None
    signs: Literal["android", "ios"] | None = None
    device: Literal["phone", "watch", "headphones"] | None = None


class Push(Body):
    """One push of Sensor Logger's readings."""

    sessionId: str | int = ""
    deviceId: str | int = ""
    payload: list[dict[str, Any]]

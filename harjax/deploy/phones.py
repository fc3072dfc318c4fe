"""What a phone's sensors can give a model."""

import math

from harjax.data import units
from harjax.data.channels import Channel
from harjax.deploy.converting import trained_channels
from harjax.errors import listing
from harjax.runs.model_files import StoredModel

KINDS = ("acc", "gyro", "linear_acc", "gravity")  # that a browser gives
SENSOR_NAMES = {"acc": "an accelerometer", "gyro": "a gyroscope", "mag": "a magnetometer"}
SENSOR_NAMES |= dict.fromkeys(("linear_acc", "gravity"), "acceleration and gravity apart")


def _unit_by_size(stored: StoredModel, item: Channel) -> str:
    """Tell a unit from the training data's size: gravity is 1 or 9.8, and few people turn at 15 rad/s."""
    kinds = ("gyro",) if item.kind == "gyro" else ("acc", "gravity")
    size = math.hypot(*(rms for channel, rms in zip(stored.channels, stored.fitted["rms"]) if channel.kind in kinds))
    if item.kind == "gyro":
        return "deg/s" if size > 15 else "rad/s"
    if 0 < size < 4:
        return "g"
    return "mg" if size > 400 else "m/s^2"


def units_in_training(stored: StoredModel) -> list[str]:
    """Give each channel's unit in the training data. For those that a phone has, there always is one."""
    return [
        _unit_by_size(stored, channel) if channel.kind in KINDS and not units.measure(channel.unit) else channel.unit
        for channel in trained_channels(stored)
    ]


def why_no_phone(stored: StoredModel) -> str | None:
    """Say why a phone's browser cannot feed a model, if it cannot."""
    others = [channel for channel in stored.channels if channel.kind not in KINDS or not channel.axis]
    if others:
        needs = dict.fromkeys(SENSOR_NAMES.get(channel.kind, f"the channel {channel.name}") for channel in others)
        return f"The model needs {listing(needs, 4)}, which a phone's browser does not give."
    places = dict.fromkeys(channel.place or "phone" for channel in stored.channels)
    if len(places) > 1:
        return f"The model needs sensors in several places ({listing(places, 4)}), and a phone is in one."
    return None

"""What apps and devices call things. These are all data: the rules that use them name no vendor.

A pattern is matched against a name in lower case, with its separators and its axis removed.
"""

from typing import NamedTuple

# Each kind of sensor's names. The first that is found decides, so the more particular ones come first.
SENSORS = [
    ("acc", r"acc(?:el|eleration)?(?:including|with)g(?:ravity)?"),  # browsers
    ("linear_acc", r"(?:linear|lin|user|body|free)(?:accelerometer|acceleration|accel|acc)"),
    ("gravity", r"gravity|grav"),
    ("acc", r"(?:total)?(?:accelerometer|acceleration|accel|acc)|gforce|^gf$|^a$"),
    ("gyro", r"(?:body)?(?:gyroscope|gyro|gyr)|rotationrate|ang(?:ular)?(?:velocity|vel|rate|speed)|^[gw]$|^as$"),
    ("mag", r"magnetometer|magneticfield|magnet|magn|mag|^[mbh]$"),
]
# Beside a sensor's name, these say nothing of where it is worn. They are from Shimmer, SensorLog and others.
FILLER = r"(?:motion|sensor|raw|acceleration|rotation|rate|field|(?:un)?cal(?:ibrated)?|ln|wr|mpu)+"
# Headers that have a unit or a meaning of their own: Physics Toolbox's gF is in g, and beside it `a` has no gravity.
UNIT_OF = {"gf": "g", "gforce": "g"}
BESIDE = {("a", "gf"): ("linear_acc", "m/s^2"), ("w", "gf"): ("gyro", "rad/s")}


class SensorFile(NamedTuple):
    """The sensor that a file holds, and where it was worn."""

    kind: str
    place: str = ""


# The files of a phyphox or Sensor Logger export. `acc` always includes gravity.
_PHONE = {
    "totalacceleration": "acc",
    "accelerometer": "acc",
    "linearaccelerometer": "linear_acc",
    "linearacceleration": "linear_acc",
    "gravity": "gravity",
    "gyroscope": "gyro",
    "magnetometer": "mag",
}
EXPORTED = {name: SensorFile(kind) for name, kind in _PHONE.items()}
EXPORTED |= {f"watch{name}": SensorFile(kind, "wrist") for name, kind in _PHONE.items()}
EXPORTED_UNITS = {"acc": "m/s^2", "linear_acc": "m/s^2", "gravity": "m/s^2", "gyro": "rad/s", "mag": "µT"}
ABOUT_AN_EXPORT = (
    r"(?:^|/)meta/(?:device|time)\.csv$|/Metadata (?:Device|Time)$"  # phyphox's, in a folder or a workbook
)

# Sensor Logger. Its Accelerometer has no gravity, and an Apple Watch's or AirPods' sensors share a file.
LOGGER_COLUMN = "seconds_elapsed"
LOGGER_METADATA = "metadata"
APPLE_WEARABLES = {"wristmotion": "wrist", "headphone": "head"}
APPLE_COLUMNS = {"acceleration": "linear_acc", "gravity": "gravity", "rotationRate": "gyro"}
SIGNED = ("acc", "linear_acc", "gravity")  # which Apple's devices give with the opposite sign

SLEEPERS = r"ActiGraph|ActiLife"  # above a table whose logger repeats one sample, or zeros, while it sleeps

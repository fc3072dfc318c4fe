"""The keys of each config section. docs/config.md describes them."""

import codecs
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SerializeAsAny, field_validator, model_validator

from harjax.config.shrinking import Ways


def _text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) or hasattr(value, "__fspath__") else value


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _own_code(value: Any) -> Any:
    if not isinstance(value, str) or ":" not in value:
        raise ValueError("should be a function, named as file.py:name or package.module:name")
    return value


def _name_or_code(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError("should be a name, or a function")
    return value if ":" in value else value.strip().lower()


def _mapping(value: Any) -> Any:
    """Check a mapping of the axes, and spell it in one way."""
    if not isinstance(value, list | tuple):
        raise ValueError("should be auto, as_written, or a mapping such as [-x, -y, z]")
    axes = tuple(str(axis).lower().replace(" ", "").removeprefix("+") for axis in value)
    if sorted(axis.removeprefix("-") for axis in axes) != ["x", "y", "z"]:
        raise ValueError("should name each of x, y and z once, as in [-x, -y, z]")
    return axes


def _axes(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(place): _mapping(mapping) for place, mapping in value.items()}
    return value if value in ("auto", "as_written") else _mapping(value)


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_several), Field(min_length=1)]
Count = Annotated[int, BeforeValidator(_not_bool), Field(ge=1)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_several), Field(min_length=1)]
Positive = Annotated[float, BeforeValidator(_not_bool), Field(gt=0)]
NonNegative = Annotated[float, BeforeValidator(_not_bool), Field(ge=0)]
Share = Annotated[float, BeforeValidator(_not_bool), Field(ge=0, lt=1)]
OwnCode = Annotated[str, BeforeValidator(_own_code)]
NameOrCode = Annotated[str, BeforeValidator(_name_or_code)]
Axes = Annotated[Literal["auto", "as_written"] | tuple[str, ...] | dict[str, tuple[str, ...]], BeforeValidator(_axes)]
Orientation = Literal["as_worn", "any"]
UnitName = Literal["sample", "take", "window", "count"]
Summary = Literal["rich", "parts", "outline", "random", "competing"]
FeatureGroup = Literal["mean", "std", "deviation", "magnitude", "histogram"]


class Section(BaseModel):
    """A frozen group of keys that refuses those it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _forgive_spelling(cls, values: Any) -> Any:
        """Let `Adam` stand for `adam`, and `None` for `null`, wherever the value is not the user's own text."""
        if not isinstance(values, dict):
            return values
        values = dict(values)
        for key, value in values.items():
            if key in cls.model_fields and isinstance(value, str):
                field = cls.model_fields[key]
                word = value.strip().lower()
                if f"'{word}'" in str(field.annotation):
                    values[key] = word
                elif word in ("none", "null") and field.default is None and "str" not in str(field.annotation):
                    values[key] = None
        return values


class Columns(Section):
    """The keys under `data.columns`, which say what a table's columns mean."""

    subject: Text | None = None
    label: Text | None = None
    time: Text | None = None
    recording: Text | None = None
    target: Text | None = None  # a number to predict, in place of the label
    count: Text | None = None  # how many moments each recording holds
    start: Text | None = None  # this and the next are of a table of intervals
    end: Text | None = None


class Units(Section):
    """The keys under `data.units`, which state each sensor's unit."""

    acc: Text | None = None
    gyro: Text | None = None
    mag: Text | None = None


class DataConfig(Section):
    """The keys under `data`, which say what to read and how."""

    name: Text = "watch"
    path: Text | None = None
    url: Text | None = None
    task: Text | None = None
    classes: Names | None = None
    subjects: Names | None = None
    channels: Names | None = None
    rate: Annotated[Positive, Field(le=100_000)] | None = None
    null_class: Literal["keep", "drop", "ignore"] = "keep"
    null_label: Text = "Null"
    columns: Columns = Columns()
    units: Units = Units()
    pattern: Text | None = None
    intervals: Text | None = None
    interval_unit: Literal["auto", "s", "ms", "min", "samples"] = "auto"
    interval_origin: Literal["auto", "clock", "start"] = "auto"
    interval_subjects: Names | None = None
    corrections: Text | None = None
    between_intervals: Text | None = None
    max_samples: Count | None = None
    time_zone: Text | None = None
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"
    max_gap: Positive = 0.5
    encoding: Text | None = None
    decimal: Literal["auto", ".", ","] = "auto"
    blank_rows: Literal["auto", "split", "ignore"] = "auto"
    signs: Literal["android", "as_written"] = "android"
    axes: Axes = "auto"
    background: Text | None = None
    marks: bool = False

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        try:
            return value and zoneinfo.ZoneInfo(value).key
        except (KeyError, ValueError, OSError):
            raise ValueError("should be a time zone such as Europe/Paris or UTC") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            return value and codecs.lookup(value).name
        except LookupError:
            raise ValueError("should be an encoding such as cp1250 or shift_jis") from None


class WindowConfig(Section):
    """The keys under `window`, which say how the signal is cut."""

    length: Count = 128
    seconds: Positive | None = None
    step: Count | None = None
    train_step: Count | None = None
    label: Literal["last", "majority", "pure"] = "majority"
    stretch: Count = 8
    pooled: bool = False

    @property
    def hop(self) -> int:
        return self.step or max(1, self.length // 2)


class SplitConfig(Section):
    """The keys under `split`, which say how the data is divided into folds."""

    kind: Literal["subjects", "loso", "fixed", "official", "recordings", "time", "blocks", "windows"] = "subjects"
    folds: Annotated[int, Field(ge=2)] = 5
    test: Names | None = None
    validation: Literal["auto", "none", "ends"] | float | tuple[Text, ...] = "auto"
    retrain: bool = False

    @field_validator("validation", mode="before")
    @classmethod
    def _validation(cls, value: Any) -> Any:
        if value is None or str(value).lower() in ("none", "auto", "ends"):
            return str(value).lower()
        if isinstance(value, list | tuple) and value:
            return value
        if str(value).replace(".", "", 1).isdigit() and 0 < float(value) < 1:
            return float(value)
        raise ValueError("should be auto, none, ends, a share between 0 and 1, or a list of subjects")

    @model_validator(mode="after")
    def _consistent(self) -> "SplitConfig":
        if (self.kind == "fixed") != (self.test is not None):
            raise ValueError("split.kind: fixed and split.test: [subject, ...] go together")
        if self.validation == "ends" and self.kind in ("fixed", "official", "windows"):
            raise ValueError("split.validation: ends needs a split by subjects, recordings, time or blocks")
        if isinstance(self.validation, tuple) and self.kind not in ("fixed", "official"):
            raise ValueError("a list of validation subjects needs split.kind: fixed or official")
        return self


class InputConfig(Section):
    """The keys under `input`, which say how a window is prepared for the model."""

    channels: Names | None = None
    scaling: Literal["none", "standard", "minmax"] = "standard"
    center: bool = False
    invariants: bool = False
    fusion: Literal["none", "all", "chosen", "tilt"] = "none"
    features: tuple[FeatureGroup, ...] = ()
    feature_scaling: Literal["none", "standard"] = "none"
    pca: Count | None = None
    compression: Annotated[Positive, Field(le=1)] = 1.0
    similarity: Annotated[Positive, Field(le=1)] = 0.99
    representation: Literal["time", "fft", "wavelet"] = "time"
    wavelet: str = "haar"
    structure: Literal["unaltered", "single", "double"] = "unaltered"

    @field_validator("features", mode="before")
    @classmethod
    def _feature_count(cls, value: Any) -> Any:
        counts = (0, 3, 6, 9, 10, 40)  # as Peppas et al. number the groups for three channels
        if isinstance(value, int):
            if value not in counts:
                raise ValueError("should be 0, 3, 6, 9, 10, 40 or a list of groups")
            return get_args(FeatureGroup)[: counts.index(value)]
        return _several(value)


class AugmentConfig(Section):
    """The keys under `augment`, which say how training examples are varied."""

    rotation: Annotated[NonNegative, Field(le=180)] = 0.0
    scaling: Share = 0.0
    jitter: NonNegative = 0.0
    mixup: Annotated[NonNegative, Field(le=0.5)] = 0.0
    time_warp: Share = 0.0
    mirror: Literal["none", "x", "y", "z"] = "none"
    function: OwnCode | None = None

    def strengths(self) -> dict[str, float]:
        """Give those that are on, as numbers. A mirror's is its axis, counted from 1.

        With a rotation it is there even when it is off, as 0, so that trying each mirror compiles nothing.
        """
        numbers = dict(self) | {"mirror": ("none", "x", "y", "z").index(self.mirror)}
        on = {name: value for name, value in numbers.items() if value and name != "function"}
        return {"mirror": 0} | on if self.rotation else on


class TrainConfig(Section):
    """The keys under `train`, which say how one model is fitted."""

    epochs: Count = 30
    epoch_steps: Count | None = None
    batch_size: Count = 64
    loss: OwnCode | None = None
    optimizer: NameOrCode = "adam"
    learning_rate: Positive = 1e-3
    momentum: Share = 0.9
    weight_decay: NonNegative = 0.0
    clip_norm: Positive | None = None
    schedule: Literal["constant", "step", "exponential", "one_cycle"] = "constant"
    decay_rate: Annotated[Positive, Field(le=1)] = 0.1
    decay_epochs: Count = 100
    decay_steps: Count = 1000
    patience: Count | None = None
    label_smoothing: Share = 0.0
    class_weights: Literal["none", "mild", "balanced"] = "none"
    batching: Literal["spans", "chained", "streams"] = "spans"
    truncation: Count = 30
    chunk_loss: Literal["mean", "sum"] = "mean"
    span: Count = 1200
    jump_every: Count = 300
    seeds: Count = 1
    fold_mode: Literal["auto", "vmap", "map"] = "auto"
    precision: Literal["float32", "bfloat16"] = "float32"
    int8: bool | None = None
    memory_gb: Positive | None = None


class Range(Section):
    """A range of numbers in a search space."""

    low: int | float
    high: int | float
    step: int | float | None = None
    log: bool = False

    @model_validator(mode="after")
    def _possible(self) -> "Range":
        """Refuse a range that is empty, or whose step does not reach its end."""
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        if self.log and (self.low <= 0 or self.step is not None):
            raise ValueError("a log range needs a low above 0 and no step")
        if self.step is not None:
            steps = (self.high - self.low) / self.step if self.step > 0 else 0.5
            if abs(steps - round(steps)) > 1e-6:
                raise ValueError(f"step ({self.step}) must be positive and lead from low to high")
        return self


class SweepConfig(Section):
    """The keys under `sweep`, which say what is searched, and for how long."""

    trials: Count | None = None
    budget: Positive | None = None
    ensemble: Annotated[Count, Field(le=16)] = 1
    sampler: Literal["tpe", "random", "grid", "one_at_a_time"] = "tpe"
    pruner: Literal["median", "hyperband", "screening", "none"] = "median"
    metric: NameOrCode = "macro_f1"
    reseed: bool = False
    cross_validate: bool = False
    false_alarms: NonNegative | None = None
    alarm_classes: Names | None = None
    max_flash: Count | None = None
    max_ram: Count | None = None
    workers: Count = 1
    scheduler: str | None = None
    storage: Annotated[str | None, Field(repr=False)] = None
    timeout: Positive | None = None
    checkpoint_seconds: NonNegative = 10.0
    space: dict[str, Any] = {}
    families: dict[str, dict[str, Any]] = {}
    portfolio: dict[UnitName | Literal["number"], tuple[dict[str, Any], ...]] | None = None


class WandbConfig(Section):
    """The keys under `wandb`, which say where runs are logged."""

    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    project: Text = "harjax"
    entity: Text | None = None


class StepPlan(NamedTuple):
    """The windows of a model that settles them itself. All but the last are in samples."""

    length: int
    hop: int
    after: int  # how much of a centred window lies from the step's centre on
    seconds_ahead: float  # that it may look at most


class ModelConfig(Section):
    """A model's keys, and what it can do. Its subclasses live beside their models.

    By default a model is a network that sees a window of samples, and is trained by gradient steps.
    """

    name: str
    serves: ClassVar[tuple[UnitName, ...]] = get_args(UnitName)  # under which a family of it is tried
    defaults: ClassVar[dict[str, Any]] = {}  # the paper's values for keys of other sections
    is_network: ClassVar[bool] = True  # a Flax module, which can be exported and can join an ensemble
    is_users: ClassVar[bool] = False  # the module is the user's code, which no model file holds
    has_epochs: ClassVar[bool] = True  # it is trained by gradient steps, and not fitted in one go
    sees_features: ClassVar[bool] = False  # and no samples, so that a trial takes seconds
    carries_state: ClassVar[bool] = False  # from sample to sample, with an output for each and no window
    shares_work: ClassVar[bool] = False  # a longer signal gives an output for each further step
    levels_samples: ClassVar[bool] = False  # under `orientation: any`, it turns each sample and not its window

    @property
    def summary(self) -> Summary | None:
        """The features that its network sees in place of the samples."""
        return None

    @property
    def folds_features(self) -> bool:
        """Whether it also sees how far each of those lies from its usual value, on either side."""
        return False

    @property
    def tuned_as(self) -> dict[str, Any]:
        """The keys of a model with the same weights, if this one cannot be fine-tuned."""
        return {}

    @property
    def crop_outputs(self) -> int:
        """How many outputs a crop gives in training."""
        return 1

    def step_plan(self, max_delay: float, rate: float) -> StepPlan | None:
        """Give its windows, if the keys of `window` do not set them."""
        return None

    def whole_strides(self, samples: int) -> int:
        """Give the shortest chunk of at least so many samples that a model with a state can take."""
        return samples

    @classmethod
    def variant(cls, keys: dict[str, Any]) -> "type[ModelConfig]":
        """Give the schema for these dotted keys, where one name stands for several kinds of model."""
        return cls

    @classmethod
    def uses(cls, key: str) -> bool:
        """Say whether a key changes anything for this model."""
        section, _, name = key.partition(".")
        if section == "model":
            return name in cls.model_fields or cls.model_config.get("extra") == "allow"
        if cls.carries_state:
            return section not in ("window", "input") or key in ("input.channels", "input.scaling")
        return section != "train" or name not in ("batching", "truncation", "chunk_loss", "span", "jump_every")

    def build(self, classes: int) -> Any:
        """Give the Flax module, or the scikit-learn estimator."""
        raise NotImplementedError

    def module(self, classes: int, steps: tuple[int, int], code: Mapping[str, Any]) -> Any:
        """Give the Flax module as it is compiled. Its dropout is traced, so that all rates share one program.

        Args:
            classes: the number of logits.
            steps: the samples of a step and those that it looks ahead, for a model that shares its work.
            code: the user's modules, by their names.
        """
        return self.model_copy(update={"dropout": 0.0}).build(classes)

    def smaller_models(self, window: int) -> Ways:
        """Give the keys of `model` that may be lowered so that it fits a device. `window` is in samples."""
        return {}

    def write_c(self, program: Any, member: Any, window: str) -> str | None:
        """Add its constants and state to a `firmware.Program`, and give the C that works out its logits.

        `window` is the C of a pointer to its samples. The answer is None for a model that has no template.
        """
        return None


class Recipe(Section):
    """The part of a config that says how one model is built and trained. It is all that training sees."""

    seed: int = 0
    unit: UnitName | None = None
    max_delay: NonNegative = 2.0
    orientation: Orientation = "as_worn"
    model: SerializeAsAny[ModelConfig]
    window: WindowConfig = WindowConfig()
    input: InputConfig = InputConfig()
    augment: AugmentConfig = AugmentConfig()
    train: TrainConfig = TrainConfig()
    keeps_last_epoch: bool = False  # whatever its validation part says

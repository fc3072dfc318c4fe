"""The one route from raw samples to a model's input, shared by training, prediction and export."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harjax.config.sections import InputConfig, Recipe
from harjax.data import windows as windowing
from harjax.data.channels import Channel, select
from harjax.errors import HarjaxError
from harjax.transforms import fusion, images, ranges
from harjax.transforms.competing_features import competing_features
from harjax.transforms.features import window_features
from harjax.transforms.invariants import invariant_channels, invariants, momentary_invariants, momentary_pairs
from harjax.transforms.levelling import check_can_be_levelled, levelled
from harjax.transforms.outline_features import outline_features
from harjax.transforms.part_features import part_features
from harjax.transforms.random_features import random_features
from harjax.transforms.rich_features import rich_features
from harjax.units import layout_of

InputStatistics = dict[str, Any]  # what is learnt about the input from a train part: ranges, scaling and PCA

# Each kind of features, and the shortest window that it takes.
_SUMMARIES = {
    "rich": (rich_features, 8),
    "parts": (part_features, 16),
    "outline": (outline_features, 16),
    "random": (random_features, 8),
    "competing": (competing_features, 8),
}
_KEYS_OF_THE_DATA = ("channels", "compression", "similarity")  # which choose the input, and do not shape it
_FIT_WINDOWS = 4096  # derived channels and features are fitted on this many evenly spaced train windows
_FIT_FEATURES = 2**21  # or on fewer, down to an eighth, if they would have more features than this in all
_FIT_SAMPLES = 2**20  # the channels' means and spreads are fitted on at most this many samples


def _by_channel(signal: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Give the samples that some spans cover. Each channel lies together, where NumPy reduces it many times faster."""
    covered = np.zeros(len(signal), bool)
    for start, stop in spans:
        covered[start:stop] = True
    runs = np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2)
    values = np.empty((np.count_nonzero(covered), signal.shape[1]), signal.dtype, order="F")
    return np.concatenate([signal[start:stop] for start, stop in runs], out=values)


@dataclass(frozen=True)
class Pipeline:
    """The steps from raw windows to a model's input, for one recipe and one set of channels."""

    config: InputConfig
    channels: tuple[Channel, ...]  # the raw channels it reads
    rate: float
    length: int | None  # of a window; None for a per-sample model
    summary: str | None = None  # the features that the model sees in place of the samples
    steps: tuple[int, int] = (1, 0)  # for a dense model, the samples of a step and those that it looks ahead
    momentary: bool = False  # its invariants are of single samples, since the model shares work between windows
    folded: bool = False  # the sizes of the scaled features follow them
    any_orientation: bool = False  # the way in which the device lies is taken out first

    @property
    def width(self) -> int:
        """How many channels leave the causal stage."""
        angles = 0 if self.config.fusion == "none" else 3
        return len(self.channels) + angles

    @property
    def derived(self) -> Sequence[Channel]:
        """The channels that the model sees."""
        chosen: Sequence[Channel] = self.channels
        if self.config.fusion != "none":
            chosen = fusion.fused_channels(self.channels, self.config.fusion)
        if not self.config.invariants:
            return chosen
        return [*chosen, *(momentary_pairs if self.momentary else invariant_channels)(self.channels)]

    @property
    def has_kernel(self) -> bool:
        """Whether a kernel works out its summary."""
        return self.summary != "random"

    @property
    def derives(self) -> bool:
        return self.config.fusion != "none" or self.config.invariants

    @property
    def levels_samples(self) -> bool:
        """Whether it has no window to itself, and so would level each sample on its own."""
        return self.momentary or not self.length

    def levelled(self, windows: Any) -> Any:
        """Give [window, time, channel] without the way in which the device lies, if the model is for any."""
        return levelled(windows, self.channels, self.levels_samples) if self.any_orientation else windows

    def causal_stage(self) -> Callable[[np.ndarray], np.ndarray]:
        """Give a function for the successive pieces of one recording. It appends the orientation, if that is used."""
        if self.config.fusion == "none":
            return lambda samples: samples
        orientation = fusion.Orientation(self.channels, self.rate)
        return lambda samples: np.concatenate([samples, orientation.push(samples)], axis=1)

    def derive(self, x: Any) -> Any:
        """Map [window, time, width] to the `derived` channels: the fused ones, and any invariants."""
        fused = x if self.config.fusion == "none" else fusion.fuse(x, self.channels, self.rate, self.config.fusion)
        if not self.config.invariants:
            return fused
        invariants_of = momentary_invariants if self.momentary else invariants
        added = invariants_of([x[:, :, column] for column in range(len(self.channels))], self.channels)
        return x.__array_namespace__().concat([fused, *(series[:, :, None] for series in added.values())], axis=2)

    def for_compression(self, x: np.ndarray) -> np.ndarray:
        """Give what two windows are compared by. Qi et al. compare all the fused channels, before any are chosen."""
        nine = self.config.fusion in fusion.ANGLES
        return fusion.fuse(x, self.channels, self.rate, "all") if nine else self.derive(x)

    def fit(self, signal: np.ndarray, spans: np.ndarray, starts: np.ndarray) -> InputStatistics:
        """Learn the scaling and PCA from a train part: its spans, and the starts of its windows."""
        config = self.config
        values = ranges.without_glitches(_by_channel(signal[:, : len(self.channels)], spans))
        fitted = {"low": values.min(0), "high": values.max(0)}
        values = values[:: -(-len(values) // _FIT_SAMPLES)]
        fitted["spread"] = ranges.spread(values)
        fitted["rms"] = np.sqrt(np.square(values).mean(0, dtype=np.float64))
        fitted["zero"] = ranges.zeros(values, self.channels)
        if not self.summary:
            floor, ceiling = ranges.limits(fitted["low"], fitted["high"], self.channels)
            angles = np.full(self.width - len(self.channels), 2 * np.pi)
            fitted |= {"floor": np.r_[floor, -angles], "ceiling": np.r_[ceiling, angles]}
        fits_features = config.features and (config.feature_scaling != "none" or config.pca)
        is_changed = self.derives or (self.any_orientation and not self.summary)
        if self.levels_samples and is_changed:
            values = np.asfortranarray(self.derive(self.levelled(values[None]))[0])
        elif self.length and (is_changed or fits_features):
            some = self.levelled(windowing.gather(signal, starts[:: -(-len(starts) // _FIT_WINDOWS)], self.length))
            some = self.derive(np.clip(some, fitted["floor"], fitted["ceiling"]).astype(np.float32))
            values = np.asfortranarray(some.reshape(-1, some.shape[2])) if is_changed else values
        if config.scaling == "standard":
            fitted |= {"offset": values.mean(0, dtype=np.float64), "gain": 1 / ranges.spread(values)}
        elif config.scaling == "minmax":
            low, high = (values.min(0), values.max(0)) if is_changed else (fitted["low"], fitted["high"])
            fitted |= {"offset": low, "gain": 1 / np.where(high > low, high - low, 1)}
        if fits_features:
            fitted |= self._fit_features(window_features(some, config.features, self.derived))
        return {name: np.asarray(value, np.float32) for name, value in fitted.items()}

    def summarise(self, windows: Any) -> Any:
        """Map [window, time, channel] to the [window, feature] of a model that sees only features."""
        return _SUMMARIES[str(self.summary)][0](self.levelled(windows), self.channels)

    def fit_summary(self, read: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> InputStatistics:
        """Fit the scaling of those features to the train part's rows of their table."""
        most = int(np.clip(_FIT_FEATURES // read(rows[:1]).size, _FIT_WINDOWS // 8, _FIT_WINDOWS))
        some = ranges.winsorised(read(rows[:: -(-len(rows) // most)]))
        sizes = np.abs(some).max(0)
        least = 1e-4 * sizes  # a constant feature's rounding is not to be magnified
        if self.any_orientation:  # levelling makes some features zero, such as the mean of x, so they are all rounding
            least = np.where(sizes < 1e-5 * sizes.max(), sizes.max(), least)
        return {"feature_offset": some.mean(0), "feature_gain": (1 / (ranges.spread(some) + least)).astype(np.float32)}

    def _fit_features(self, features: np.ndarray) -> InputStatistics:
        """Fit the scaling of the window features, and their PCA if it is asked for."""
        mixing = (
            np.diag(1 / ranges.spread(features))
            if self.config.feature_scaling == "standard"
            else np.eye(features.shape[1])
        )
        if self.config.pca:
            from sklearn.decomposition import PCA

            if self.config.pca > min(features.shape):
                have = f"{features.shape[1]} features of {len(features)} windows"
                raise HarjaxError(f"input.pca asks for {self.config.pca} components from {have}. Lower it.")
            mixing = mixing @ PCA(self.config.pca, svd_solver="full").fit(features @ mixing).components_.T
        return {"feature_offset": features.mean(0), "feature_mixing": mixing}

    def __call__(self, fitted: InputStatistics, x: Any) -> tuple[Any, Any]:
        """Map [batch, time, width] to an image [batch, time, row, depth], and the features or None."""
        if self.summary:
            features = x if x.ndim == 2 else self.summarise(x)  # training looks them up in a table
            scaled = (features - fitted["feature_offset"][None]) * fitted["feature_gain"][None]
            xp = scaled.__array_namespace__()
            squashed = 2 * xp.tanh(scaled / 2)  # so that a new person's outlier cannot outvote the rest
            return None, xp.concat([squashed, xp.abs(squashed)], axis=1) if self.folded else squashed
        x = self.levelled(x)
        if "floor" in fitted:
            xp = x.__array_namespace__()
            x = xp.minimum(xp.maximum(x, fitted["floor"][None, None]), fitted["ceiling"][None, None])
        config = self.config
        x = self.derive(x)
        features = None
        if config.features:
            features = window_features(x, config.features, self.derived)
            if "feature_mixing" in fitted:
                features = (features - fitted["feature_offset"][None]) @ fitted["feature_mixing"]
        if config.scaling != "none":
            x = (x - fitted["offset"][None, None]) * fitted["gain"][None, None]
        if config.center:
            x = x - x.mean(axis=1, keepdims=True)
        x = images.represent(x, config.representation, config.wavelet)
        return images.structure(x, config.structure, self.derived), features


def shortest_window(summary: str) -> int:
    """Give the fewest samples from which a kind of features can be made."""
    return _SUMMARIES[summary][1]


def make_pipeline(recipe: Recipe, channels: Sequence[Channel], rate: float) -> tuple[Pipeline, list[int]]:
    """Give the pipeline of a recipe, and the positions of the channels it reads."""
    columns = list(select(channels, recipe.input.channels, "input.channels"))
    used = {key: value for key, value in recipe.input if recipe.model.uses(f"input.{key}")}
    shaping = InputConfig(**{key: value for key, value in used.items() if key not in _KEYS_OF_THE_DATA})
    layout = layout_of(recipe, rate)
    if shaping.fusion != "none":
        fusion.find_unit([channels[i] for i in columns])
    summary = recipe.model.summary
    if summary and layout.length < shortest_window(summary):
        problem = f"The window is too short for the {summary} features: they need {shortest_window(summary)} samples."
        raise HarjaxError(f"{problem} Raise window.length.")
    shares_work = recipe.model.shares_work
    steps = (layout.hop, layout.delay) if shares_work else (1, 0)
    read = tuple(channels[i] for i in columns)
    folded = recipe.model.folds_features
    any_orientation = recipe.orientation == "any"
    if any_orientation:
        check_can_be_levelled(read)
    if any_orientation and shaping.fusion != "none":
        raise HarjaxError("orientation: any cannot go with input.fusion, whose angles say how the device lies.")
    length = layout.length or None
    momentary = shares_work or recipe.model.levels_samples
    return Pipeline(shaping, read, rate, length, summary, steps, momentary, folded, any_orientation), columns

"""Where a lane stands, as plain arrays that can cross between processes and be stored."""

from typing import NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]

_SCALARS = ("best_epoch", "finished", "steps", "parameters", "fault")


class Lane(NamedTuple):
    """One training run of a trial: a fold, and which of its seeds."""

    fold: int
    repeat: int = 0


class Weights(NamedTuple):
    """A trained model."""

    arrays: Arrays
    fitted: Arrays  # the scaling of its input


class LaneState(NamedTuple):
    """How far one lane has trained."""

    weights: Weights  # of its best epoch so far
    curve: np.ndarray  # [epoch, (loss, *scoring.names)]; the scores are NaN without a validation part
    best_epoch: int  # counted from 1
    finished: bool
    steps: int = 0
    parameters: int = 0
    leaves: tuple[np.ndarray, ...] = ()  # of the latest `TrainState`, until it is finished
    fault: str = ""  # why it cannot go on


class LaneCost(NamedTuple):
    """A forecast, in the seconds of one core."""

    an_epoch: float  # of one lane
    setup: float  # of compiling, or of a table of features
    copying: float = 0.0  # of the augmented copies in that table
    growth: float | None = None  # of an epoch, from a train part to all the data, if it is not their ratio in size


def lane_seed(seed: int, lane: Lane) -> int:
    """Give a lane's seed, which depends on nothing else that is trained beside it."""
    return int(np.random.SeedSequence([seed, lane.fold, lane.repeat]).generate_state(1)[0])


def to_arrays(state: LaneState) -> Arrays:
    """Give a state as named arrays, for a checkpoint."""
    arrays = {f"weights/{name}": array for name, array in state.weights.arrays.items()}
    arrays |= {f"fitted/{name}": array for name, array in state.weights.fitted.items()}
    arrays |= {f"leaves/{number}": leaf for number, leaf in enumerate(state.leaves)}
    return arrays | {name: np.asarray(getattr(state, name)) for name in ("curve", *_SCALARS)}


def from_arrays(arrays: Arrays) -> LaneState:
    """Undo `to_arrays`."""

    def under(prefix: str) -> Arrays:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    scalars = {name: arrays[name].item() for name in _SCALARS}
    weights = Weights(under("weights/"), under("fitted/"))
    return LaneState(weights, arrays["curve"], leaves=tuple(under("leaves/").values()), **scalars)

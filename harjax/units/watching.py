"""What a watcher is: it sets a unit's examples against the boxes of `labelling/novelty.py`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.windows import positions
from harjax.labelling.novelty import Novelty, Sums, fitted_boxes, some_of_each_class, sums_at
from harjax.labelling.parts import Part
from harjax.units.framing import Steps


class WatcherInC(NamedTuple):
    """What a watcher needs in an exported C file, besides the boxes."""

    sizes: Mapping[str, int] = {}  # macros. With a `GRACE`, it has the code that notices a flicker.
    counters: Sequence[str] = ()
    tables: Mapping[str, np.ndarray] = {}
    descriptions: int = 1  # of pieces of signal, that are kept at once


class Watcher(ABC):
    """Says which labels are unknown. `push` and `unknown` follow one recording, and agree with `excess`."""

    def __init__(self, novelty: Novelty) -> None:
        self._novelty = novelty

    def _pieces(
        self, signal: np.ndarray, labels: np.ndarray, spans: np.ndarray, classes: int
    ) -> tuple[Sums, np.ndarray]:
        """Give the sums and the labels of the pieces that boxes are fitted to."""
        block = self._novelty.block
        starts = positions(spans, block, block)
        true = labels[starts + block // 2]
        kept = some_of_each_class(true, classes)
        return sums_at(signal, starts[kept], block), true[kept]

    def fitted(self, signal: np.ndarray, labels: np.ndarray, spans: np.ndarray, classes: int) -> Novelty:
        """Give the boxes of the classes in these spans, with no margin. Any floors that it has are kept."""
        return fitted_boxes(self._novelty, *self._pieces(signal, labels, spans, classes), classes)

    @abstractmethod
    def excess(self, signal: np.ndarray, spans: np.ndarray, part: Part, labels: np.ndarray) -> np.ndarray:
        """Give, for each output of a stored part, the margin from which its label would no longer be unknown."""

    @abstractmethod
    def push(self, samples: np.ndarray) -> None:
        """Take the next raw samples, as [time, channel]."""

    @abstractmethod
    def unknown(self, steps: Steps, seen: int) -> np.ndarray:
        """Take the next labels, once so many samples have arrived, and say which are unknown."""

    def in_c(self, lag: int) -> WatcherInC:
        """Plan its C, behind a decoder that lags by so many steps."""
        return WatcherInC()


def spans_around(spans: np.ndarray, part: Part) -> np.ndarray:
    """Give [output, (start, stop)]: the span that each output of a part lies in."""
    return spans[np.searchsorted(spans[:, 0], part.at, side="right") - 1]

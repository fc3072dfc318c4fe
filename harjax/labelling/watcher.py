"""`novelty.py` for samples as they arrive. It gives what `excess_of` gives for a whole part."""

import numpy as np

from harjax.labelling.layout import Layout
from harjax.labelling.novelty import Flicker, Novelty, Sums, held_for, judge_steps, judge_windows, latest_block, sums_of


class Watcher:
    """Follows one recording, and says which of its labels are unknown."""

    def __init__(self, novelty: Novelty, layout: Layout) -> None:
        self._novelty = novelty
        self._layout = layout
        self._samples: np.ndarray | None = None  # those that a later label may be judged by
        self._dropped = 0
        self._take: Sums | None = None
        self._recent = np.zeros(0)  # the excess of the latest steps
        self._steps = 0
        self._flicker = Flicker(novelty.grace(layout))
        self._judged = (-2, 0)  # the latest block and label
        self._judgement = np.zeros(1), np.zeros(1, bool)  # how far that lay outside its box, and whether it was frozen

    def _add_to_take(self, samples: np.ndarray) -> None:
        new = sums_of(samples[None])
        old = self._take
        if old is not None and self._samples is not None:
            count = old.size + new.size
            shift = new.mean - old.mean
            squares = old.squares + new.squares + shift**2 * old.size * new.size / count
            changes = old.changes + new.changes + (samples[:1] - self._samples) ** 2
            new = Sums(count, old.mean + shift * new.size / count, squares, changes)
        self._take = new
        self._samples = samples[-1:].copy()

    def push(self, samples: np.ndarray) -> None:
        """Take [time, channel]."""
        if self._layout.unit == "take":
            self._add_to_take(samples)
        else:
            self._samples = samples if self._samples is None else np.concatenate([self._samples, samples])

    def _keep_from(self, sample: int) -> None:
        assert self._samples is not None
        gone = min(max(sample - self._dropped, 0), len(self._samples))
        self._samples = self._samples[gone:]
        self._dropped += gone

    def _by_step(self, last: np.ndarray, labels: np.ndarray) -> np.ndarray:
        assert self._samples is not None
        novelty = self._novelty
        block = latest_block(last + 1, novelty)
        if len(last) == 1 and (block[0], labels[0]) == self._judged:  # the usual live case
            outside, frozen = self._judgement
        else:
            outside, frozen = judge_steps(novelty, self._samples, block * novelty.block - self._dropped, labels)
            self._judged = block[-1], labels[-1]
            self._judgement = outside[-1:], frozen[-1:]
            self._keep_from(int(block[-1]) * novelty.block)
        excess = novelty.excess(outside, self._flicker.dead(frozen), labels)

        patience = novelty.patience(self._layout)
        rows = np.concatenate([self._recent, excess])
        self._steps += len(excess)
        self._recent = rows[-patience:]
        if excess.max() <= 0:
            return excess
        return held_for(rows, np.arange(self._steps - len(rows), self._steps), patience)[-len(excess) :]

    def unknown(self, last: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Take the next labels with the last sample of each, and say which are unknown."""
        layout = self._layout
        novelty = self._novelty
        if layout.unit == "take":
            assert self._take is not None
            return novelty.excess(*novelty.judge(self._take, labels), labels) > 0
        if layout.unit == "sample":
            return self._by_step(last, labels) > 0

        assert self._samples is not None
        starts = last + 1 - layout.length
        outside, frozen = judge_windows(novelty, self._samples, starts - self._dropped, layout, labels)
        self._keep_from(int(starts[-1]) + layout.hop)
        return novelty.excess(outside, self._flicker.dead(frozen), labels) > 0

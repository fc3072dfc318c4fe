"""Finding how a live device lies, from the signal so far."""

import numpy as np

from harjax.data.turns import AS_WRITTEN, Turning
from harjax.wearing.descriptions import Descriptions, Device, describe
from harjax.wearing.turning_back import MOST_BLOCKS, AxesSearch
from harjax.wearing.usual import Evidence
from harjax.wearing.verdict import likeliest_turn, revised_turn

_FEWEST_TO_WARN = 8  # blocks


def _with_more(earlier: Evidence | None, new: Evidence) -> Evidence:
    """Join two pieces of evidence, and keep all the motion and the latest rest."""
    if earlier is None:
        return new
    described = Descriptions(*map(np.concatenate, zip(earlier.described, new.described)))
    kept = np.union1d(np.flatnonzero(described.is_moving), np.flatnonzero(~described.is_moving)[-MOST_BLOCKS:])
    excess = np.hstack([earlier.excess, new.excess])
    labels = np.hstack([earlier.labels, new.labels])
    return Evidence(excess[:, kept], labels[:, kept], described.only(kept))


class LiveAxes:
    """Gathers evidence on each device over successive recordings, until it has as much as `predict` would use."""

    def __init__(self, search: AxesSearch) -> None:
        self._search = search
        self._evidence: dict[Device, Evidence] = {}
        self._turns = dict.fromkeys(search.wear, AS_WRITTEN)
        self._unsettled = list(search.wear)

    @property
    def is_settled(self) -> bool:
        """Whether further signal would change nothing."""
        return not self._unsettled

    @property
    def turning(self) -> Turning:
        """The turn of each place, as far as it is known."""
        return self._search.stated | {device.place: turn for device, turn in self._turns.items()}

    def look(self, signal: np.ndarray, blocks: np.ndarray) -> None:
        """Take further blocks of [time, channel], as the device wrote it."""
        if not len(blocks):
            return
        search = self._search
        for device in list(self._unsettled):
            usual = search.wear[device]
            new = usual.evidence(describe(signal, blocks, search.rate, device))
            evidence = self._evidence[device] = _with_more(self._evidence.get(device), new)

            turn = likeliest_turn(usual, evidence, AS_WRITTEN, search.keeps_signs)
            if turn == AS_WRITTEN:
                turn = revised_turn(usual, evidence, self._turns[device], search.keeps_signs)
            self._turns[device] = turn
            if turn != AS_WRITTEN or evidence.excess.shape[1] >= _FEWEST_TO_WARN:
                search.conclude("", device, evidence, turn)
            if evidence.described.is_moving.sum() >= MOST_BLOCKS:
                self._unsettled.remove(device)

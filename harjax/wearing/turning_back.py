"""Turning recordings back to the way in which their devices lay in training, for each person and file."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.channels import Channel
from harjax.data.conversion import in_batches
from harjax.data.dataset import Recording
from harjax.data.turns import AS_WRITTEN, Turning, in_words, stated_turning, turned
from harjax.wearing.descriptions import Descriptions, Device, block_spans, describe, evenly
from harjax.wearing.usual import Evidence, Wear
from harjax.wearing.verdict import UNUSUAL, is_unlike, likeliest_turn, revised_turn

MOST_BLOCKS = 160  # of motion, and as many of rest, that a verdict is based on
_LOOKED_AT = 1200  # blocks, among which those are found
_FOR_ONE_FILE = 0.3  # the further gain that one file needs, to be turned otherwise than its person's others


def _file_in_words(recording: Recording) -> str:
    """Name a recording's file, and its person if that is known."""
    file = recording.file.rstrip(":,# ")
    return file if recording.subject == "unknown" else f"{file} of subject {recording.subject}"


class AxesSearch:
    """Finds the turn of each device, unless the keys state one.

    Args:
        wear: how the devices lay in training. If it is empty, nothing is searched.
        channels: those of the signal.
        rate: its samples a second.
        keys: `data.axes` and `data.signs` are read from them.
        say: is told of each turn, and of a signal that is unlike the training data.
        expects_anything: whether the model was taught everyday motion, so that no signal is a surprise.

    `found` has the turns that were found so far, by the name of the person or the file.
    """

    def __init__(
        self,
        wear: Wear,
        channels: Sequence[Channel],
        rate: float,
        keys: DataConfig,
        say: Callable[[str], None],
        expects_anything: bool = False,
    ) -> None:
        self.wear = wear if keys.axes == "auto" else {}
        self.channels = channels
        self.rate = rate
        self.stated = stated_turning(keys.axes, channels)
        self.keeps_signs = keys.signs == "as_written"
        self.found: dict[str, Turning] = {}
        self._say = say
        self._may_warn = not expects_anything

    def _device_in_words(self, device: Device) -> str:
        return f"device at {device.place}" if len(self.wear) > 1 else "device"

    def conclude(self, whose: str, device: Device, evidence: Evidence, turn: int) -> None:
        """Note the turn of a person's or a file's device, and tell the user of it, or that none fits."""
        what = f"{whose}: the" if whose else "The"
        what += f" {self._device_in_words(device)}"
        if turn != AS_WRITTEN:
            self.found.setdefault(whose, {})[device.place] = turn
            self._say(
                f"{what} lies otherwise than in training, so its axes were read as {in_words(turn)}. "
                "If that is wrong, set data.axes=as_written."
            )
        elif is_unlike(evidence, turn) and self._may_warn:
            self._may_warn = False
            self._say(
                f"{what} shows motion or a posture unlike the training data's, so its labels may be wrong. "
                "If it lies another way, state its axes, as in 'data.axes=[-x, -y, z]'."
            )

    def _described(self, recordings: Sequence[Recording], device: Device) -> Descriptions | None:
        """Describe evenly spaced blocks of motion and of rest, if the recordings are long enough for any."""
        bounds = np.cumsum([0, *(len(recording.signal) for recording in recordings)])
        blocks = evenly(block_spans(np.column_stack([bounds[:-1], bounds[1:]]), self.rate), _LOOKED_AT)
        if not len(blocks):
            return None
        signal = recordings[0].signal if len(recordings) == 1 else np.concatenate([each.signal for each in recordings])
        described = describe(signal, blocks, self.rate, device)
        kept = [evenly(np.flatnonzero(described.is_moving == moving), MOST_BLOCKS) for moving in (True, False)]
        return described.only(np.concatenate(kept))

    def _evidence(self, recordings: Sequence[Recording], device: Device, assumed: int) -> Evidence | None:
        """Give the evidence on all turns, or None if the signal fits as it is assumed to lie, which is quick to see."""
        described = self._described(recordings, device)
        if described is None:
            return None
        (excess,) = self.wear[device].evidence(described, slice(assumed, assumed + 1)).excess
        fits = excess.mean() <= UNUSUAL and excess[described.is_moving].sum() <= UNUSUAL * described.is_moving.sum()
        return None if fits else self.wear[device].evidence(described)

    def _turns(self, recordings: Sequence[Recording], device: Device, assumed: int) -> list[int]:
        """Give the turn of each of one person's recordings. A file that clearly differs from the rest has its own."""
        usual = self.wear[device]
        files = [list(group) for _, group in itertools.groupby(recordings, lambda recording: recording.file)]
        subject = recordings[0].subject
        whose = f"Subject {subject}"
        if subject == "unknown":
            whose = _file_in_words(recordings[0]) if len(files) == 1 else ""

        of_person = assumed
        evidence = self._evidence(recordings, device, assumed)
        if evidence:
            find_turn = likeliest_turn if assumed == AS_WRITTEN else revised_turn
            of_person = find_turn(usual, evidence, assumed, self.keeps_signs)
            self.conclude(whose, device, evidence, of_person)

        turns = []
        for file in files:
            turn = of_person
            evidence = self._evidence(file, device, of_person) if len(files) > 1 else None
            if evidence:
                turn = revised_turn(usual, evidence, of_person, self.keeps_signs, _FOR_ONE_FILE)
            if evidence and turn != of_person:
                self.conclude(_file_in_words(file[0]), device, evidence, turn)
            turns += [turn] * len(file)
        return turns

    def of(self, recordings: Iterable[Recording]) -> Iterator[Recording]:
        """Turn recordings, which may come in pieces."""
        for _, of_person in itertools.groupby(recordings, lambda recording: recording.subject):
            latest = dict.fromkeys(self.wear, AS_WRITTEN)
            for held in filter(None, in_batches(of_person)):
                turns = {device: self._turns(held, device, latest[device]) for device in self.wear}
                latest = {device: each[-1] for device, each in turns.items()}
                for number, recording in enumerate(held):
                    turning = self.stated | {device.place: each[number] for device, each in turns.items()}
                    signal = turned(recording.signal, self.channels, turning)
                    yield recording if signal is recording.signal else replace(recording, signal=signal)

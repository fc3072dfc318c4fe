"""What fine-tuning did to a run's kept examples, and the threshold that gives a detector its false alarms back."""

import logging
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from harjax import metrics
from harjax.errors import listing
from harjax.labelling.alarms import alarm_counts, shifted
from harjax.labelling.decoder import Decoder, decode
from harjax.labelling.parts import Part, Truth
from harjax.labelling.scoring import Scoring

log = logging.getLogger("harjax")

_SHIFTS = np.arange(-8, 4.1, 0.25).tolist()  # of the log-odds of an alarm
_LENIENCIES = np.arange(0, 3.1, 0.5).tolist()  # shifts at which false alarms are counted, until there are enough
_ENOUGH_ALARMS = 2
_NOTICEABLE_LOSS = 0.1  # of a class's recall


class Answers(NamedTuple):
    """One model's answers to the kept examples."""

    probabilities: np.ndarray  # [output, class]
    decoder: Decoder


class KeptExamples(NamedTuple):
    """The kept examples as a part to score. Each counts alike, whatever it weighed in training."""

    part: Part
    held_out: np.ndarray  # for each example, whether the tuning left it out
    scoring: Scoring
    alarming: Sequence[int]  # the classes of a detector's alarms, or none

    def labels(self, answers: Answers, shift: float = 0.0) -> np.ndarray:
        """Give the label of each output, with the log-odds of an alarm moved by `shift`."""
        decoder = shifted(answers.decoder, self.alarming, shift, answers.probabilities.shape[1])
        return decode(decoder, answers.probabilities, self.part.sizes).labels

    def alarms(self, answers: Answers, shift: float = 0.0) -> tuple[int, int]:
        """Count the events that are found in all examples, and the false alarms in those that were held out."""
        truth = self.part.truth
        labels = self.labels(answers, shift)
        unseen = Truth(*(column[self.held_out[truth.span]] for column in truth))
        _, found, _ = alarm_counts(self.scoring.events(truth, labels), self.alarming)
        _, _, false_alarms = alarm_counts(self.scoring.events(unseen, labels), self.alarming)
        return round(found), round(false_alarms)


def with_false_alarms_as_before(kept: KeptExamples, before: Answers, after: Answers) -> Decoder:
    """Give a decoder with which the tuned model raises about as many false alarms on the held-out examples as before.

    Few examples pass the threshold itself, so those that pass more lenient ones are counted too. Of the thresholds that
    raise no more than chance explains, it takes the nearest to the old one that finds as many events, or else the most
    lenient.
    """
    if not (kept.alarming and kept.held_out.any()):
        return after.decoder
    false_before = {}
    for leniency in _LENIENCIES:
        false_before[leniency] = kept.alarms(before, leniency)[1]
        if false_before[leniency] >= _ENOUGH_ALARMS:
            break
    alarms_after = cache(lambda shift: kept.alarms(after, shift))

    counted = sum(false_before.values())
    most = counted + max(math.sqrt(2 * counted), 1)  # one standard deviation of the difference of two such counts
    allowed = [_SHIFTS[0]]
    for shift in _SHIFTS[1:]:
        if sum(alarms_after(shift + leniency)[1] for leniency in false_before) > most:
            break
        allowed.append(shift)
    found_before = kept.alarms(before)[0]
    finding_as_many = [shift for shift in allowed if alarms_after(shift)[0] >= found_before]
    chosen = min(finding_as_many, key=abs, default=allowed[-1])
    return shifted(after.decoder, kept.alarming, chosen, after.probabilities.shape[1]) if chosen else after.decoder


def _recalls(kept: KeptExamples, answers: Answers) -> np.ndarray:
    """Give the recall of each class, which is NaN for one with no example."""
    truth = kept.part.truth
    matrix = metrics.confusion(truth.true, kept.labels(answers)[truth.source], kept.scoring.classes, truth.size)
    table = metrics.per_class(matrix)
    return np.where(table["support"] > 0, table["recall"], np.nan)


def say_what_changed(kept: KeptExamples, before: Answers, after: Answers, classes: Sequence[str]) -> None:
    """Tell the user how the model does on the kept examples now, and warn of the classes that have suffered."""
    recalls_before = _recalls(kept, before)
    recalls_after = _recalls(kept, after)
    means = 100 * np.nanmean(recalls_before), 100 * np.nanmean(recalls_after)
    log.info("On the examples that the run kept, the mean recall of the classes went from %.1f%% to %.1f%%.", *means)
    if kept.alarming and kept.held_out.any():
        found_before, false_before = kept.alarms(before)
        found_after, false_after = kept.alarms(after)
        counts = found_before, found_after, false_before, false_after
        log.info("The events found went from %d to %d, and the false alarms from %d to %d.", *counts)

    suffered = np.flatnonzero(recalls_before - recalls_after > _NOTICEABLE_LOSS).tolist()
    if suffered:
        losses = (f"{classes[k]} ({recalls_before[k]:.0%} to {recalls_after[k]:.0%})" for k in suffered)
        log.warning("Fine-tuning made the model worse at the kept examples of %s.", listing(losses))

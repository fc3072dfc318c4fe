"""After the search: choosing, testing each fold's choice, and the refit that makes `model/`."""

import logging
import math
from dataclasses import replace
from typing import Any

from harjax.config.schema import CHOOSING_KEYS, Config, value_of
from harjax.cores import return_freed_memory
from harjax.errors import SweepFailed, listing
from harjax.labelling.decision import Decision
from harjax.runs.files import Damaged
from harjax.runs.folder import RunFolder
from harjax.runs.records import Result, TrialRecord
from harjax.runs.shown_signal import shown_signal
from harjax.search.budget import Budget
from harjax.sweep.choosing import Choices
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.refit import Refit, within_budget
from harjax.sweep.testing import NestedTest, TrialTests
from harjax.workers.pool import CallFailed

log = logging.getLogger("harjax")


def _rules(config: Config) -> dict[str, Any]:
    return {key: value_of(config, key) for key in CHOOSING_KEYS}


def _still_holds(folder: RunFolder, records: list[TrialRecord], config: Config) -> Result | None:
    """Give the stored result, if it is whole, was chosen from these trials, and no larger budget can complete it."""
    try:
        result = folder.result(records)[0]
        if result and result.refit_budget and (config.sweep.budget or math.inf) > result.refit_budget:
            return None
        if result and result.trials == sorted(record.number for record in records) and result.rules == _rules(config):
            folder.predictions()
            return result
    except Damaged:
        pass
    return None


def _device(choices: Choices, model: Decision) -> dict[str, Any] | None:
    """Give the model's size beside its limits, if the sweep has any."""
    config = choices.experiment.config
    limits = choices.experiment.limits
    if not limits.active:
        return None
    size = limits.size([choices.recipe(trial) for trial in model.trials], model.decoder)
    return size._asdict() | {
        "max_flash": config.sweep.max_flash,
        "max_ram": config.sweep.max_ram,
        "int8": config.train.int8,
    }


def _afresh(choices: Choices, folder: RunFolder, dispatcher: Dispatcher, budget: Budget | None, finished: bool) -> None:
    """Choose, test and refit, and store the result."""
    config = choices.experiment.config
    members = wanted = choices.of_model.members()
    share = 1.0
    if budget and config.refit:
        members, share = within_budget(members, choices, budget)
    refit = Refit(choices, folder)
    if config.refit:
        refit.start(members.trials, dispatcher, share)
    left_out = len(wanted.trials) - len(members.trials)
    cut_short = left_out or min(refit.epoch_shares.values(), default=1) < 1
    retrains = config.split.retrain and choices.experiment.info.validated
    asked = [(chosen, Decision.alone(chosen.trials[0])) for chosen in choices.members_of_folds]
    nested = NestedTest(choices, retrains)
    nested.start(folder, dispatcher, asked)
    trial_tests = TrialTests(choices, folder)
    trial_tests.start(dispatcher)
    ensembles = [choice.ensemble for choice in choices.folds]  # their decoders are chosen while the workers train
    before = choices.starting_points
    unretrained = NestedTest(choices, retrains=False)
    unretrained.start(folder, dispatcher, list(zip(ensembles, before)))
    refitting = f", and fitting trial {listing(refit.fitting)} to all the data" if refit.fitting else ""
    log.info("Testing each fold's choice%s.", refitting)

    model = choices.of_model.completed(members)
    return_freed_memory()
    tested = nested.headline()
    return_freed_memory()
    gain = {"chosen": unretrained.scored(ensembles)[0], "own": unretrained.scored(before)[0]} if before else {}
    trial_tests.store()
    if config.refit:
        refit.store(model, tested.predictions)
    result = Result(
        trials=sorted(choices.records),
        rules=_rules(config),
        folds=ensembles,
        model=model,
        lanes=tested.lanes,
        single=tested.single,
        retrained=retrains,
        finished=finished,
        starting_points=[decision.trials[0] for decision in before],
        opening=choices.opening,
        gain=gain,
        device=_device(choices, model),
        refit_budget=config.sweep.budget if cut_short else None,
        members_left_out=left_out,
        baseline=nested.of_training_mean(),
        turned=choices.field_tests.odd_devices(),
        background=choices.field_tests.describe_background(nested.on_background()),
    )
    folder.write_signal(shown_signal(choices.experiment.data))
    folder.write_result(result, tested.arrays, tested.predictions)
    kept = set()
    for fold, decision in [*enumerate(ensembles), *enumerate(before)]:
        kept |= {(trial, fold) for trial in decision.trials}
    folder.checkpoints.keep_only(kept)


def _has_signal(folder: RunFolder) -> bool:
    try:
        return folder.signal() is not None
    except Damaged:
        return False


def _mend(result: Result, choices: Choices, folder: RunFolder, dispatcher: Dispatcher, finished: bool) -> bool:
    """Make whatever is missing beside a result that holds, and say whether anything was."""
    trial_tests = TrialTests(choices, folder)
    trial_tests.start(dispatcher)
    changed = trial_tests.store()
    if not _has_signal(folder):
        folder.write_signal(shown_signal(choices.experiment.data))
        changed = True
    if choices.experiment.config.refit:
        refit = Refit(choices, folder)
        refit.start(result.model.trials, dispatcher, completes=False)
        changed |= refit.store(result.model, folder.predictions())
    if finished != result.finished:
        folder.write_result(replace(result, finished=finished))
    return changed or finished != result.finished


def conclude(
    choices: Choices, folder: RunFolder, dispatcher: Dispatcher, budget: Budget | None, finished: bool
) -> bool:
    """Bring the result and `model/` in line with the records, and say whether anything changed.

    `finished` says whether the search came to its end.
    """
    result = _still_holds(folder, list(choices.records.values()), choices.experiment.config)
    try:
        if result:
            return _mend(result, choices, folder, dispatcher, finished)
        _afresh(choices, folder, dispatcher, budget, finished)
        return True
    except CallFailed as failure:
        remedy = "The trials are kept. If it was the refit, refit=false finishes without it."
        raise SweepFailed(f"The last training or the test failed: {failure} {remedy}") from None

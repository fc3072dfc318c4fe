"""One trial under way. Its lanes train in time slices of a few epochs, and each fold is pruned or scored on its own."""

import contextlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from harjax.config.schema import Config
from harjax.labelling.scoring import as_lanes
from harjax.runs.checkpoints import Checkpoints
from harjax.runs.records import Outcome, Planned, State, TrialRecord
from harjax.runs.selection import comparable_value
from harjax.sweep.dispatcher import Dispatcher
from harjax.sweep.experiment import Experiment
from harjax.training import calls, states
from harjax.training.states import Lane, LaneState, Weights
from harjax.training.trainer import Advanced, Task, Trainer
from harjax.workers.pool import CallFailed

# From a fold and its progress to the epoch at which it is pruned.
StopsAt = Callable[[int, Sequence[float]], int | None]


def record_of(planned: Planned, outcomes: list[Outcome], earlier: Sequence[TrialRecord], folds: int) -> TrialRecord:
    """Give the record of a trial with these outcomes, in a sweep of so many folds."""
    order: list[State] = ["complete", "pruned", "failed"]
    return TrialRecord(
        **vars(planned),
        state=min((outcome.state for outcome in outcomes), key=order.index),
        outcomes=outcomes,
        value=comparable_value(planned, outcomes, earlier, folds),
        reason=next((outcome.reason for outcome in outcomes if outcome.reason), ""),
    )


class Trial:
    """One setting as it trains on its folds."""

    def __init__(
        self,
        planned: Planned,
        config: Config,
        experiment: Experiment,
        dispatcher: Dispatcher,
        checkpoints: Checkpoints,
        stops_at: StopsAt,
    ) -> None:
        info = experiment.info
        self.planned = planned
        self.config = config
        self.pending: dict[Future[Any], Task] = {}
        self.notes: list[str] = []
        self.users_mistake = False
        self._info = info
        self._recipe = experiment.recipe(planned)
        self._pool = dispatcher.pool
        self._test_share = dispatcher.test_share
        self._checkpoints = checkpoints
        self._stops_at = stops_at
        self._part = "validation" if info.validated else "train"
        self._lanes = [Lane(fold, seed) for fold in planned.folds for seed in range(info.seeds)]
        self._states: dict[Lane, LaneState] = {}
        self._scored: dict[Lane, calls.Scored] = {}
        self._scoring: set[int] = set()  # the folds whose lanes have all finished
        self._outcomes: dict[int, Outcome] = {}
        self._crossing: set[Future[Any]] = set()  # the pending calls for the views of other folds
        self._crossed: list[calls.Crossed] = []
        self._seconds = dict.fromkeys(planned.folds, 0.0)  # by fold
        self._setup_seconds = dict.fromkeys(planned.folds, 0.0)
        self._dispatcher = dispatcher
        self._further = [Lane(number) for number in range(len(info.folds), len(experiment.crossed.lanes))]

    def start(self) -> None:
        """Begin to train, from the checkpoints if there are any."""
        planned = self.planned
        for lane in self._lanes:
            stored = self._checkpoints.read(planned.number, lane)
            if stored:
                self._states[lane] = states.from_arrays(stored)
        groups = self._dispatcher.groups(self._lanes, self.config)
        self._began = time.monotonic()
        self._saved = dict.fromkeys(self._lanes, self._began)
        for fold in planned.folds:
            self._end_or_score(fold)
        for lanes in groups:
            self._send(Task(self._recipe, lanes))
        if planned.crossing == "pairs":
            for lanes in self._dispatcher.groups(self._further, self.config):
                self._cross(Task(self._recipe, lanes), [], ["validation", "test"])

    @property
    def ended(self) -> bool:
        return len(self._outcomes) == len(self.planned.folds) and not self._crossing

    def _cross(self, task: Task, weights: Sequence[Weights], parts: Sequence[str]) -> None:
        """Ask for outputs that other folds choose on. A further lane is cheap, so it trains in one go, unsaved."""
        future = self._pool.submit(calls.score_views, task, weights, parts)
        self.pending[future] = task
        self._crossing.add(future)

    def _of(self, fold: int) -> list[Lane]:
        return [lane for lane in self._lanes if lane.fold == fold]

    def _trains(self, lane: Lane) -> bool:
        return lane.fold not in self._outcomes and not (lane in self._states and self._states[lane].finished)

    def _send(self, task: Task) -> None:
        """Ask for a group's next time slice, unless none of its lanes has one."""
        if any(map(self._trains, task.lanes)):
            before = []
            for lane in task.lanes:
                state = self._states.get(lane)
                before.append(state and state._replace(finished=not self._trains(lane)))
            self.pending[self._pool.submit(Trainer.advance, task, before, self._pool.slice_seconds)] = task

    def _epochs_done(self, lanes: Sequence[Lane]) -> int:
        """Count the epochs that every lane has either trained or will never train."""
        done = {lane: len(self._states[lane].curve) if lane in self._states else 0 for lane in lanes}
        return min([done[lane] for lane in lanes if self._trains(lane)] or [max(done.values())])

    def curves(self, lanes: Sequence[Lane] = ()) -> np.ndarray:
        """Give [lane of the sweep, epoch, (loss, *scores)], with NaN where a lane did not train."""
        epochs = self._epochs_done(lanes or self._lanes)
        curves = np.full((len(self._info.folds) * self._info.seeds, epochs, 1 + len(self._info.scoring.names)), np.nan)
        for lane in self._states.keys() & set(lanes or self._lanes):
            lane_curve = self._states[lane].curve[:epochs]
            curves[lane.fold * self._info.seeds + lane.repeat, : len(lane_curve)] = lane_curve
        return curves

    def progress(self, lanes: Sequence[Lane] = ()) -> list[float]:
        """Give the lanes' mean of their best validation scores so far, after each epoch."""
        scoring = self._info.scoring
        scores = scoring.sign * self.curves(lanes)[:, :, 1 + scoring.names.index(scoring.metric)]
        best = np.fmax.accumulate(scores[np.isfinite(scores).any(axis=1)], axis=1)
        return best.mean(axis=0).tolist() if len(best) else []

    def _end(self, fold: int, state: State, value: float | None = None, reason: str = "") -> None:
        self._outcomes[fold] = Outcome(fold, state)  # so that its lanes no longer count as training
        progress = self.progress(self._of(fold))
        seconds = self._seconds[fold], self._setup_seconds[fold]
        scoring = sum(scored.seconds for lane, scored in self._scored.items() if lane.fold == fold)
        self._outcomes[fold] = Outcome(fold, state, value, progress, *seconds, reason, scoring * self._test_share(fold))

    def _prune(self, fold: int, epoch: int, value: float) -> None:
        """End a fold at an epoch. Later epochs are left out, so that the record does not depend on the clock."""
        for lane in self._of(fold):
            state = self._states[lane]
            steps = state.steps * min(epoch, len(state.curve)) // len(state.curve)
            self._states[lane] = state._replace(curve=state.curve[:epoch], steps=steps)
        self._end(fold, "pruned", value)

    def _end_or_score(self, fold: int) -> None:
        """End a fold that has failed or is behind, and score one whose lanes have finished."""
        if fold in self._outcomes or fold in self._scoring:
            return
        lanes = self._of(fold)
        finished = not any(map(self._trains, lanes))
        faults = [self._states[lane].fault for lane in lanes if lane in self._states and self._states[lane].fault]
        progress = self.progress(lanes)
        epoch = self._stops_at(fold, progress)
        if epoch and not (finished and epoch == len(progress) and not faults):
            self._prune(fold, epoch, progress[epoch - 1])
        elif faults:
            self._end(fold, "failed", reason=faults[0])
        elif finished:
            self._scoring.add(fold)
            for lane in lanes:
                task = Task(self._recipe, (lane,))
                weights = [self._states[lane].weights]
                self.pending[self._pool.submit(calls.score, task, weights, self._part, self._info.validated)] = task
                if self.planned.crossing != "none" and not lane.repeat:
                    self._cross(task, weights, ["test"])

    def _advanced(self, task: Task, advanced: Advanced) -> None:
        """Take in the states that a worker sent back, and ask for the next time slice."""
        self.notes += advanced.notes
        for lane, state in zip(task.lanes, advanced.states):
            self._seconds[lane.fold] += advanced.seconds / len(task.lanes)
            self._setup_seconds[lane.fold] += advanced.setup_seconds / len(task.lanes)
            if self._trains(lane):
                self._states[lane] = state
                if state.finished or time.monotonic() - self._saved[lane] >= self.config.sweep.checkpoint_seconds:
                    self._checkpoints.write(self.planned.number, lane, states.to_arrays(state))
                    self._saved[lane] = time.monotonic()
        for lane in task.lanes:
            self._end_or_score(lane.fold)
        self._send(task)

    def _score(self, lane: Lane, scored: calls.Scored) -> None:
        self._scored[lane] = scored
        self._seconds[lane.fold] += scored.seconds
        lanes = self._of(lane.fold)
        if lane.fold not in self._outcomes and self._scored.keys() >= set(lanes):
            scoring = self._info.scoring
            scores = [scoring.sign * self._scored[lane].tallies[0].scores[scoring.metric] for lane in lanes]
            self._end(lane.fold, "complete", float(np.mean(scores)))

    def receive(self, future: Future[Any]) -> None:
        """Take the answer to one of the `pending` calls, and make the next."""
        task = self.pending.pop(future)
        if future in self._crossing:
            self._crossing.remove(future)
            with contextlib.suppress(CallFailed):  # a fold then has one group fewer to choose on
                self._crossed.append(future.result())
            return
        try:
            answer = future.result()
        except CallFailed as failure:
            self.users_mistake = failure.users_mistake
            for fold in {lane.fold for lane in task.lanes if self._trains(lane) or len(task.lanes) == 1}:
                if fold not in self._outcomes:
                    self._end(fold, "failed", reason=str(failure))
            return
        if isinstance(answer, Advanced):
            self._advanced(task, answer)
        else:
            self._score(task.lanes[0], answer)

    def give_up(self, reason: str) -> None:
        """End the folds that are still training."""
        for future in self.pending:
            future.cancel()
        self._crossing.clear()
        for fold in set(self.planned.folds) - set(self._outcomes):
            self._end(fold, "pruned", next(reversed(self.progress(self._of(fold))), None), reason)

    def finish(self, earlier: Sequence[TrialRecord]) -> tuple[TrialRecord, dict[str, np.ndarray]]:
        """Give the record of the trial, which has ended, and its arrays."""
        share = sum(crossed.seconds for crossed in self._crossed) / len(self.planned.folds)
        outcomes = [replace(self._outcomes[fold], crossing_seconds=share) for fold in self.planned.folds]
        scored = {
            lane: result for lane, result in self._scored.items() if self._outcomes[lane.fold].state == "complete"
        }
        lanes, counts = as_lanes(
            {lane: {self._part: result.tallies[0]} for lane, result in scored.items()}, self._info.seeds
        )
        for lane in lanes:
            lane["best_epoch"] = self._states[Lane(lane["fold"], lane["seed"])].best_epoch

        arrays = {"curves": self.curves()}
        if self._info.validated:
            arrays["validation_counts"] = counts
            arrays |= {f"outputs_{lane.fold}": result.outputs[0] for lane, result in scored.items() if not lane.repeat}
        crossed_values: dict[str, float] = {}
        for crossed in self._crossed:
            crossed_values |= crossed.values
            arrays |= {f"outputs_{view}": outputs for view, outputs in crossed.outputs.items()}

        seconds = time.monotonic() - self._began
        compile_seconds = min(max(self._setup_seconds.values(), default=0.0), seconds)
        facts: dict[str, Any] = {
            "lanes": lanes,
            "crossed_values": dict(sorted(crossed_values.items())),
            "unit": self._info.scored_by.in_words(self.config.window),
            "epochs": arrays["curves"].shape[1],
            "parameters": max((state.parameters for state in self._states.values()), default=None),
            "inference_us": min((1e6 * result.seconds_a_prediction for result in scored.values()), default=None),
            "steps": sum(state.steps for state in self._states.values()),
            "compile_seconds": compile_seconds,
            "train_seconds": seconds - compile_seconds,
            "seconds": seconds - compile_seconds,
        }
        return replace(record_of(self.planned, outcomes, earlier, len(self._info.folds)), **facts), arrays

"""A run's answer in words, for the console and the top of the report."""

from collections.abc import Sequence

import numpy as np

from harjax.analysis import pairing, statistics, tables
from harjax.analysis.breakdown import rare_classes
from harjax.analysis.effects import Effect
from harjax.analysis.formats import Measure, cell, percent
from harjax.data.crossing import View
from harjax.errors import listing
from harjax.labelling.alarms import rate_interval
from harjax.labelling.amounts import SPAN_SECONDS
from harjax.metrics import COUNT, TRUE
from harjax.runs.selection import ranked_on
from harjax.runs.stored import StoredRun
from harjax.text import counted

_MOST_RARE = 3  # classes that each get a sentence
_MOST_OF_THE_TIME = 0.75
_TRIALS_TO_TELL = 6  # full ones on each fold, before which it is too early to say that a search has levelled off
_NOTICEABLE = 0.003  # of a validation score
_METRICS = {"mae": "mean absolute error", "rmse": "RMSE", "r2": "R²", "moment_f1": "F1 of the moments"}
_SPLITS = {
    "subjects": "{folds} folds by subject",
    "loso": "leave one subject out ({folds} folds)",
    "fixed": "fixed test subjects",
    "official": "the dataset's official split",
    "recordings": "{folds} folds by recording",
    "time": "{folds} folds by time, cut between events",
    "blocks": "{folds} folds of blocks within each recording",
    "windows": "{folds} folds of windows at random",
}


def split_in_words(run: StoredRun) -> str:
    """Say how the data was split, and whether the test people were unseen."""
    how = _SPLITS[run.info.settings["split.kind"]].format(folds=len(run.info.folds))
    if run.summary["retrained"]:
        how += ", retrained with the validation part"
    if run.info.subject_independent:
        return f"{how}; tested on people the model never saw"
    return f"{how}; NOT subject-independent: the same people are in training and test"


def model_in_words(run: StoredRun) -> str:
    """Name the winning model, or the members of its ensemble."""
    if ensemble := run.summary["ensemble"]:
        return " + ".join(member["model"] for member in ensemble["members"])
    return run.info.model_of(run.summary["best"]["params"])


def members_in_words(members: list[dict]) -> str:
    """Write an ensemble as a weighted sum of its trials."""
    return " + ".join(f"{each['weight']:.2f} × trial {each['trial']} ({each['model']})" for each in members)


def size_in_words(model: dict) -> str:
    """Give a model's count of parameters and its time for a prediction."""
    return f"{model['parameters']:,} parameters, {model['inference_us']:,.1f} µs a prediction"


def measure_of(run: StoredRun) -> Measure:
    """Give how the run's own metric is shown."""
    return Measure(run.summary["metric"])


def interval(run: StoredRun) -> str:
    """Give the 95% interval of the headline in words, or say why there is none."""
    estimate, over = pairing.level(run.info, pairing.of_headline(run, run.info.scoring))
    if np.isnan(estimate.error):
        return "no interval from one test subject"
    if estimate.error == 0:
        return f"no interval, because all {over} score alike"
    measure = measure_of(run)
    low, high = statistics.interval_of(measure.metric, run.summary["test"][measure.metric]["mean"], estimate)
    return f"a 95% interval of {measure.shown(low)}–{measure.shown(high)}{measure.sign}, over {over}"


def answer_in_words(run: StoredRun) -> str:
    """Say in one sentence what the model can be expected to do."""
    measure = measure_of(run)
    who = "a new person" if run.info.subject_independent else "the people whom it was trained on"
    score = measure.shown(run.summary["test"][measure.metric]["mean"]) + measure.sign
    return f"For {who}, expect the model's {metric_in_words(measure.metric)} to be about {score}."


def spread(score: dict, metric: str = "accuracy") -> str:
    """Give a score's mean over the folds, with its standard deviation."""
    measure = Measure(metric)
    return measure.shown(score["mean"], score["std"] if len(score["folds"]) > 1 else np.nan) + measure.sign


def baseline_of(run: StoredRun) -> tuple[str, dict[str, dict] | None]:
    """Give the name of the run's baseline, and its scores if it has any."""
    if run.info.counted_from:
        return "tuned peak detector", run.summary["peak_detector"]
    return "random forest", run.summary["forest"]


def _lead_over_baseline(run: StoredRun) -> float:
    metric = run.summary["metric"]
    _, scores = baseline_of(run)
    return run.info.scoring.sign * (run.summary["test"][metric]["mean"] - scores[metric]["mean"]) if scores else 0.0


def forest_wins(run: StoredRun) -> bool:
    """Say whether the baseline scores better than the result."""
    return _lead_over_baseline(run) < 0


def against_forest(run: StoredRun) -> str:
    """Set the result against the baseline."""
    baseline, _ = baseline_of(run)
    measure = measure_of(run)
    metric = metric_in_words(measure.metric)
    lead = _lead_over_baseline(run)
    if lead == 0:
        return f"The {baseline} has the same {metric}."
    gap = f"{measure.shown(abs(lead))}{measure.points} of {metric}"
    words = f"The result is {gap} {'above' if run.info.scoring.sign > 0 else 'below'} the {baseline}"
    if lead < 0:
        words = f"The {baseline} beats the winner by {gap}"
    test = pairing.difference(run.info, pairing.of_headline(run, run.info.scoring), pairing.of_forest(run))
    if np.isnan(test.p):
        return f"{words}."
    return f"{words}, which {'is more than' if test.p < statistics.ALPHA else 'could be'} chance (p = {test.p:.2g})."


def _outlook(run: StoredRun) -> str:
    """Say so if the search has levelled off. Only validation scores tell, so that a test score never steers one."""
    rises = []
    for fold in range(len(run.info.folds)):
        records = sorted(ranked_on(run.records, fold), key=lambda record: record.number)
        if len(records) < _TRIALS_TO_TELL:
            return ""
        scores = [record.values_on([View(fold)])[View(fold)] for record in records]
        rise = max(scores) - max(scores[: len(scores) // 2])
        if run.info.scale:  # the error of a number is in that number's unit
            rise /= abs(max(scores)) + 1e-30
        rises.append(rise)
    if np.mean(rises) >= _NOTICEABLE:
        return ""
    return " More searching is unlikely to help: the later half of the trials hardly raised the best validation score."


def gain_in_words(run: StoredRun) -> str:
    """Give what the search gained over the config that it began with."""
    gain = run.summary["gain"]
    if not gain:
        if run.result and len(run.result.opening) == len(run.records):
            return "Only the portfolio was tried, so there was no search to gain by."
        if len(run.records) == 1:
            return "Only one setting was tried, so the search gained nothing."
        if not run.info.validated:
            return "With no validation part nothing was chosen, so the search gained nothing."
        return "The config's own model did not finish on all folds, so what the search gained is not known."
    if not gain["as_written"]:  # the first setting of a grid may be one that nobody would use
        unknown = "The config as written was not among the trials, so what the search gained is not known."
        return f"{unknown} `harjax train` scores it.{_outlook(run)}"
    start = "the portfolio" if run.result and run.result.opening else "its own config"
    metric = metric_in_words(run.summary["metric"])
    measure = measure_of(run)
    chosen, unsearched = (measure.shown(gain[name]["mean"]) + measure.sign for name in ("chosen", "own"))
    scores = f"a test {metric} of {chosen} against {unsearched}"
    if run.summary["retrained"]:
        scores += ", both before retraining"
    if gain["mean"] <= 0 or chosen == unsearched or not float(measure.shown(gain["mean"])):
        return f"The search gained nothing over {start}: {scores}.{_outlook(run)}"
    doubt = " That could be chance." if not pairing.gain(run).p < statistics.ALPHA else ""
    return (
        f"The search gained {measure.shown(gain['mean'])}{measure.points} over {start}: {scores}.{doubt}{_outlook(run)}"
    )


def device_in_words(device: dict) -> str:
    """Give the size of the model on a microcontroller."""
    weights = " The scores are those of its 8-bit weights." if device["int8"] else ""
    return f"As C, the model takes at most {device['flash']:,} bytes of flash and {device['ram']:,} of RAM.{weights}"


def metric_in_words(metric: str) -> str:
    """Give a metric's name as it stands in a sentence."""
    if metric in _METRICS:
        return _METRICS[metric]
    return metric.replace("_", " ").replace("f1", "F1").replace("segment ", "segmental ")


def is_detector(run: StoredRun) -> bool:
    """Say whether the model's job is to find events against a background."""
    return bool(run.summary["alarms"] or (run.summary["events"] and run.info.null is not None))


def scores_in_words(run: StoredRun, scores: dict[str, dict]) -> str:
    """Give a part's scores, with the sweep's own metric first."""
    order = sorted(scores, key=lambda name: name != run.summary["metric"])
    return ", ".join(f"{name} {spread(scores[name], name)}" for name in order)


def cautions(run: StoredRun) -> list[str]:
    """Give what a reader must know before trusting the headline."""
    found = []
    rare = {}
    if run.info.target.is_classes and run.info.subject_independent and len(run.info.folds) > 1:
        rare = rare_classes(tables.subject_counts(run), run.info.subjects, run.info.classes)
    found += list(rare.values())[:_MOST_RARE]
    if len(rare) > _MOST_RARE:
        found.append(f"Too few people did {listing(list(rare)[_MOST_RARE:])} as well.")
    never_named = [name for name in run.summary["never_named"] if name not in rare]
    if never_named:
        found.append(f"The model never names {listing(never_named)} for anyone in the test.")
    if run.info.corrected:
        found.append(run.info.corrected)
    totals = np.bincount(run.test_counts[:, TRUE], run.test_counts[:, COUNT], minlength=1)
    if totals.max() > _MOST_OF_THE_TIME * totals.sum():
        name = run.info.classes[totals.argmax()]
        found.append(f"{name} is {percent(totals.max() / totals.sum())}% of the test, so accuracy says little.")
    return found


def with_intervals(events: dict, weight: float = 1.0) -> dict:
    """Give the scores by event, in all and by class, each with its `hours` and the `interval` of its false alarms.

    `weight` is the hours that each tested one stands for, where the data was thinned.
    """
    hours = events["hours"]

    def completed(scores: dict) -> dict:
        return scores | {"hours": hours, "interval": rate_interval(scores["false_alarms"] / weight, hours / weight)}

    return completed(events) | {"classes": {name: completed(scores) for name, scores in events["classes"].items()}}


def events_of(run: StoredRun) -> dict | None:
    """Give a run's scores by event `with_intervals`, if it has any."""
    events = run.summary["events"]
    return events and with_intervals(events, run.arrays.get("alarm_weights", (1.0, 1.0))[1])


def false_alarms_in_words(events: dict) -> str:
    """Give the false alarms of one class or of all, and their rate where the labels can show one."""
    count = counted(events["false_alarms"], "false alarm")
    if events["false_alarms_an_hour"] is None:
        return f"{count} in the labelled snippets"
    return f"{count} in {events['hours']:.2g} hours, or {rate_in_words(events)}"


def rate_in_words(events: dict) -> str:
    """Give a rate of false alarms with its interval."""
    fewest, most = map(cell, events["interval"])
    return f"{cell(events['false_alarms_an_hour'])} an hour (95% interval {fewest}–{most})"


def events_in_words(events: dict) -> str:
    """Give the scores by event of one class, or of all."""
    if not events["events"]:
        return f"none to find, {false_alarms_in_words(events)}"
    words = f"{events['found']:,} of {events['events']:,} found, {false_alarms_in_words(events)}"
    if events["onset_error_seconds"] is not None:
        words += f", onsets {events['onset_error_seconds']:.2f} s off"
    return f"{words}, segmental F1 {percent(events['segment_f1'])}%"


def alarms_in_words(alarms: dict) -> list[str]:
    """Give what unseen people got at the chosen threshold, and whether the test was long enough to show it."""
    low, high = alarms["found_interval"]
    fewest, most = alarms["an_hour_interval"]
    lines = [
        f"{alarms['found']:,} of {alarms['events']:,} were found (95% interval {percent(low)}–{percent(high)}%).",
        f"With {counted(alarms['false_alarms'], 'false alarm')} in {alarms['hours']:.2g} hours, there were "
        f"{cell(alarms['an_hour'])} an hour (95% interval {cell(fewest)}–{cell(most)}), "
        f"where at most {alarms['wanted_an_hour']:g} were asked for.",
    ]
    if not alarms["enough_hours"]:
        lines.append(f"The test has {alarms['hours']:.2g} hours, which is too few to show so low a rate.")
    return lines


def trust_in_words(run: StoredRun) -> str:
    """Give how far confidence can be believed, and how often the label was unknown."""
    words = f"Confidence is {percent(run.summary['calibration']['error'])} points from accuracy, on average."
    unknown = run.summary["unknown"]
    if not unknown or not unknown["share"]:
        return words
    return f"{words} {unknown['share']:.2%} of the labels were unknown, which cost {100 * unknown['cost']:.2f} points."


def expectation_in_words(scores: dict) -> str:
    """Set the scores of `evaluate` against the one that the model's sweep gave."""
    expected = scores["expected"]
    measure = Measure(expected["metric"])
    who = "new people" if expected["subject_independent"] else "the people that it was trained on"
    return (
        f"For {who}, the sweep expected a {metric_in_words(measure.metric)} of {measure.shown(expected['score'])}"
        f"{measure.sign}. Here it is {measure.shown(scores[measure.metric])}{measure.sign}."
    )


def miscount_in_words(counted_from: str) -> str:
    """Say what a miscount is."""
    span = f"each {SPAN_SECONDS} s" if counted_from == "marks" else "each recording"
    return f"The miscount is the sum of the errors in the count of {span}, as a share of the true total."


def agreement_in_words(pooled: dict[str, float]) -> str:
    """Give the bias of a number or of a span's count, its limits of agreement, and what any intervals covered."""
    bias, lower, upper = (cell(pooled[name]) for name in ("bias", "lower_limit", "upper_limit"))
    words = f"The bias is {bias}, with 95% limits of agreement from {lower} to {upper}."
    if "covered" not in pooled:
        return words
    return f"{words} The 90% intervals held {percent(pooled['covered'])}% of the true values."


def turned_in_words(turned: dict[str, dict[str, str]]) -> str:
    """Name the people and the files whose devices seem to have been worn another way than the others."""
    each = []
    for whose, by_place in turned.items():
        axes = " and ".join(f"{mapping} at {place}" if place else mapping for place, mapping in by_place.items())
        each.append(f"{whose or 'Some files'} ({axes})")
    return (
        f"The device seems to have been worn another way for {listing(each)}. "
        "In brackets is the turn that makes its axes match the others'. "
        "It was used for the test, as predict would use it, but not for training."
    )


def background_in_words(background: dict) -> list[str]:
    """Give how everyday motion was labelled, and how much of it was left out of training."""
    fewest = min(background["left_out"])
    most = max(background["left_out"])
    left_out = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return [
        f"In {60 * background['hours']:.3g} minutes of held-out everyday motion, "
        f"{percent(background['share_as_activity'])}% was taken for an activity, "
        f"which makes {background['false_activities_an_hour']:.3g} false activities an hour.",
        f"Of {background['pieces']:,} pieces, {left_out} were left out for looking like a taught activity.",
    ]


def settings_in_words(run: StoredRun, trial: int) -> str:
    """Give the searched keys of a trial with their values."""
    params = next(record.params for record in run.records if record.number == trial)
    values = {key: f"{value:.4g}" if isinstance(value, float) else value for key, value in params.items()}
    return " ".join(f"{key}={'null' if value is None else value}" for key, value in values.items())


def effect_size_in_words(effect: Effect, measure: Measure) -> str:
    """Give how far apart the levels of a key scored."""
    size = effect.size
    if size is None:
        return ""
    return (
        f"With the value {size.higher}, the score was {measure.shown(size.difference)}{measure.points} higher than "
        f"with {size.lower} (95% interval {measure.signed(size.low)} to {measure.signed(size.high)})."
    )


def undecided_effects(effects: Sequence[Effect], measure: Measure) -> list[str]:
    """Say of each key with no clear effect whether the trials rule one out, or how large it may be."""
    lines = []
    for family in dict.fromkeys(effect.family for effect in effects):
        of_family = [effect for effect in effects if effect.family == family]
        settled = {effect.key for effect in of_family if effect.supported}
        sized = [effect for effect in of_family if effect.size]
        for effect in sorted(sized, key=lambda effect: (-len(effect.scores), effect.p)):
            if effect.key in settled or effect.size is None:
                continue
            settled.add(effect.key)
            start = f"For {family}{', in short runs' if effect.screening else ''}, the trials"
            if effect.is_ruled_out:
                most = measure.shown(effect.size.high) + measure.points
                lines.append(f"{start} show no effect of {effect.key} beyond {most}.")
            else:
                size = effect_size_in_words(effect, measure)
                doubt = " Among so many keys, that could be chance." if effect.size.low > 0 else ""
                lines.append(f"{start} cannot tell whether {effect.key} matters. {size}{doubt}")
        untested = sorted({effect.key for effect in of_family} - settled)
        if untested:
            lines.append(f"For {family} there are too few like trials, so it cannot tell about {listing(untested)}.")
    return lines if effects else ["No two trials have the same family and length, so it cannot tell."]

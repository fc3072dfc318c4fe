"""A device with gravity and a gyroscope, whose activities each have their own direction and rhythm."""

import numpy as np
import pandas as pd
from helpers import CHANNELS

# The direction of gravity, that of the motion and that of the turning, and the hertz.
ACTIVITIES = {
    "stand": ([0, 0.2, 1], [0, 0, 0], [0, 0, 0], 0),
    "lie": ([1, 0.2, 0], [0, 0, 0], [0, 0, 0], 0),
    "walk": ([0, 0.2, 1], [0.3, 0.1, 0.4], [0.2, 1, 0], 1.8),
    "row": ([0.5, 0, 0.85], [0.1, 0.6, 0], [0, 0.3, 1], 0.9),
    "left": ([0, 0, 1], [0.6, 0, 0], [0, 0, 0], 1),
    "right": ([0, 0, 1], [-0.6, 0, 0], [0, 0, 0], 1),
    "wave": ([-0.6, 0.8, 0], [0, 0.2, 0.9], [1, 0, 0.5], 3.1),
}
DAY = ("stand", "walk", "lie", "row")
QUICK = {
    "unit": "sample",
    "model": {"name": "discriminant"},
    "window": {"length": 64},
    "split.folds": 3,
    "wandb.mode": "disabled",
}


def person(subject, activities=DAY, seconds=12):
    rng = np.random.default_rng(list(subject.encode()))
    signals = []
    for activity in activities:
        *vectors, hertz = ACTIVITIES[activity]
        up, motion, turning = (np.array(vector) * rng.uniform(0.9, 1.1, 3) for vector in vectors)
        phase = 2 * np.pi * hertz * rng.uniform(0.95, 1.05) * np.arange(50 * seconds) / 50
        wave = np.sin(phase) + 0.5 * np.cos(2 * phase) * bool(hertz)
        signal = np.hstack([up[None] + np.outer(wave, motion), np.outer(np.sin(phase + 0.7), turning)])
        signals.append(signal + rng.normal(0, 0.01, signal.shape))
    signal = np.concatenate(signals)
    names = {"subject": subject, "time": np.arange(len(signal)) / 50, "label": np.repeat(activities, 50 * seconds)}
    return pd.DataFrame(names | dict(zip(CHANNELS, signal.T)))


def people(subjects, **options):
    return pd.concat([person(subject, **options) for subject in subjects], ignore_index=True)


def worn_as(frame, matrix, acceleration_sign=1):
    signal = frame[CHANNELS].to_numpy()
    changed = np.hstack([acceleration_sign * signal[:, :3] @ matrix, signal[:, 3:] @ matrix])
    return frame.assign(**dict(zip(CHANNELS, changed.T)))


UPSIDE_DOWN = np.diag([1.0, -1, -1])

"""The peer on a microcontroller: emlearn's forest, with its window, features and shape searched on validation."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import board
import numpy as np
import pandas as pd
from held_out import NAMES
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.metrics import accuracy_score, f1_score
from sklearn.model_selection import GroupKFold

LEAVES = 3500  # of eight bytes each, which with the code is just under 32,000
BUFFER = 4400  # bytes of samples, which with the stack is just under 6,000
HOP_SECONDS = 0.2
DELAY_SECONDS = 2
HEADER = """#include <stdint.h>
enum {{ LENGTH = {length}, HOP = {hop}, PARTS = {parts}, VOTES = {votes}, CHANNELS = {channels}, CLASSES = {classes} }};
#define SCALES {{{scales}}}
typedef struct {{ int label; }} model_label;
typedef struct {{
  int16_t samples[LENGTH][CHANNELS];
  uint8_t votes[VOTES];
  int next, filled, answers, seen;
}} model_state;
void model_reset(model_state *state);
int model_push(model_state *state, const float *sample, model_label *label);
int model_flush(model_state *state, model_label *label);
"""


class Setting(NamedTuple):
    length: int
    parts: int
    trees: int
    kind: Any
    votes: int = 1


def features(windows: np.ndarray, parts: int) -> np.ndarray:
    """Of [window, channel, time], as `board/forest.c` has them."""
    size = windows.shape[2]
    mean, deviation = windows.mean(2), windows.std(2)
    other = [channel // 3 * 3 + (channel + 1) % 3 for channel in range(windows.shape[1])]
    centred = windows - mean[..., None]
    correlation = 10000 * (centred * centred[:, other]).mean(2) / (deviation * deviation[:, other] + 1)
    found = [mean, deviation, windows.min(2), windows.max(2), np.abs(np.diff(windows)).sum(2) / size, correlation]
    for part in range(parts):
        piece = windows[..., size * part // parts : size * (part + 1) // parts]
        found += [piece.mean(2), piece.std(2)]
    return np.stack(found, 2).reshape(len(windows), -1).astype(np.int16)


class SmallForest:
    def __init__(self, train: pd.DataFrame, takes: bool, rate: float) -> None:
        self.channels = list(train.columns.drop([*NAMES, "time"]))
        self.scales = 8000 / train[self.channels].abs().max().to_numpy()
        self.classes = np.unique(train.label)
        self.hop = 0 if takes else round(HOP_SECONDS * rate)
        most = BUFFER // (2 * len(self.channels))
        lengths = [most] if takes else sorted({min(round(seconds * rate), most) for seconds in (1, 2, 3.5)})

        scores = {}
        for length, parts in itertools.product(lengths, (1, 3, 7)):
            recordings = self._described(train, length, parts)
            folds = list(GroupKFold(3).split(recordings, groups=train.groupby("recording").subject.first()))
            for trees, kind in itertools.product(
                (12, 35, 70)[: 2 + takes], (RandomForestClassifier, ExtraTreesClassifier)
            ):
                setting = Setting(length, parts, trees, kind)
                found = []
                for fitting, validating in folds:
                    forest = self._fitted(setting, [recordings[i] for i in fitting])
                    found += self._answers(forest, [recordings[i] for i in validating])
                for votes in (1,) if takes else (1, 3, 5, 9, 15):
                    if takes or length / 2 + votes // 2 * self.hop <= DELAY_SECONDS * rate:
                        scores[setting._replace(votes=votes)] = self._score(found, votes)
        self.setting = max(scores, key=scores.get)
        self.forest = self._fitted(self.setting, self._described(train, *self.setting[:2]))

    def _described(self, table: pd.DataFrame, length: int, parts: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Give each recording's features, of the take or of a window around each step, and its samples' labels."""
        found = []
        for _, rows in table.groupby("recording"):
            signal = np.trunc(rows[self.channels].to_numpy() * self.scales)
            labels = np.searchsorted(self.classes, rows.label)
            if self.hop:
                padded = np.pad(signal, [(length // 2 - self.hop // 2, length), (0, 0)], "edge")
                found.append((features(sliding_window_view(padded, length, 0)[: len(rows) : self.hop], parts), labels))
            else:
                found.append((features(signal[-length:].T[None], parts), labels[:1]))
        return found

    def _fitted(self, setting: Setting, recordings: list) -> Any:
        hop = self.hop or 1
        x = np.concatenate([features for features, _ in recordings])
        y = np.concatenate(
            [truth[np.minimum(np.arange(0, len(truth), hop) + hop // 2, len(truth) - 1)] for _, truth in recordings]
        )
        return setting.kind(setting.trees, max_leaf_nodes=LEAVES // setting.trees, n_jobs=-1, random_state=0).fit(x, y)

    def _answers(self, forest: Any, recordings: list) -> list[tuple[np.ndarray, np.ndarray]]:
        """scikit-learn averages the trees' probabilities, which is kinder than the votes that fit on the device."""
        answers = forest.predict(np.concatenate([features for features, _ in recordings]))
        cuts = np.cumsum([len(features) for features, _ in recordings])[:-1]
        return list(zip(np.split(answers, cuts), [labels for _, labels in recordings]))

    def _score(self, found: list[tuple[np.ndarray, np.ndarray]], votes: int) -> float:
        labels = []
        for answers, true in found:
            marks = np.eye(len(self.classes))[np.pad(answers, votes // 2, "edge")]
            labels.append(sliding_window_view(marks, votes, 0).sum(2).argmax(1).repeat(self.hop or 1)[: len(true)])
        both = np.concatenate([true for _, true in found]), np.concatenate(labels)
        return f1_score(*both, average="macro") if self.hop else accuracy_score(*both)

    def score(self, test: pd.DataFrame) -> float:
        """Give macro F1 by sample, or the share of takes named rightly."""
        return self._score(self._answers(self.forest, self._described(test, *self.setting[:2])), self.setting.votes)

    def export(self, folder: Path) -> None:
        import emlearn

        folder.mkdir(exist_ok=True)
        trees = emlearn.convert(self.forest, method="loadable").save(name="trees", include_proba=False)
        (folder / "trees.h").write_text(f"#pragma GCC system_header\n{trees}")
        for header in Path(emlearn.includedir).glob("eml_*.h"):
            (folder / header.name).write_text(header.read_text())
        (folder / "model.c").write_text((board.HERE / "forest.c").read_text())
        scales = ", ".join(f"{scale}f" for scale in self.scales)
        sizes = {"hop": self.hop, "channels": len(self.channels), "classes": len(self.classes), "scales": scales}
        (folder / "model.h").write_text(HEADER.format(**self.setting._asdict(), **sizes))

"""`data.pattern`: taking names from paths, and noticing when a path can be read in several ways."""

import functools
import itertools
import re
from collections.abc import Iterator

from harjax.data.dataset import Notes
from harjax.errors import HarjaxError, listing
from harjax.text import tidy

ROLES = ("subject", "label", "recording", "sensor")

Spans = tuple[tuple[str, int, int], ...]  # each field's role, start and stop

_ENDING = re.compile(r"(?:\.zip|\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_MOST_READINGS = 200


class PathPattern:
    """A pattern such as `{subject}/{label}.csv`, to be matched against paths."""

    def __init__(self, pattern: str) -> None:
        self.text = pattern
        self.tokens = list[str]()
        self.rules = dict[str, str]()
        plain = tidy(pattern).replace("\\", "/").removeprefix("./")
        for token in filter(None, re.split(r"(\{[^{}]*\}|\*\*/|\*)", plain)):
            if token.startswith("{") and token.endswith("}"):
                role, _, rule = token[1:-1].partition(":")
                if role not in ROLES or rule not in ("", "shortest", "longest"):
                    fields = listing(f"{{{role}}}" for role in ROLES)
                    raise HarjaxError(
                        f"data.pattern: unknown field {token}. Use * and {fields}, "
                        "each perhaps with :shortest or :longest."
                    )
                if rule:
                    self.rules[role] = rule
                token = f"{{{role}}}"
            self.tokens.append(token)
        self.ambiguous: dict[str, list[dict[str, str]]] = {}  # each path's readings, the one that is used first

    def _stops(self, token: str, path: str, at: int) -> Iterator[int]:
        """Say where a token that starts here may stop, the furthest first."""
        if token == "**/":
            yield from (i for i in range(len(path), at - 1, -1) if i == at or path[i - 1] == "/")
        elif token == "*" or (token[1:-1] in ROLES and token[0] == "{"):
            nearest = at if token == "*" else at + 1  # a field is never empty
            yield from range(f"{path}/".index("/", at), nearest - 1, -1)
        elif path[at : at + len(token)].lower() == token.lower():
            yield at + len(token)

    def _readings(self, path: str) -> list[Spans]:
        """Give the ways in which a path fits the pattern and its rules."""

        @functools.cache
        def rest(number: int, at: int) -> list[Spans]:
            """Give the ways in which the tokens from `number` on fit the path from `at` on."""
            if number == len(self.tokens):
                return [()] if _ENDING.fullmatch(path, at) else []
            token = self.tokens[number]
            role = token[1:-1] if token[0] == "{" and token[1:-1] in ROLES else None
            found = []
            for stop in self._stops(token, path, at):
                for later in rest(number + 1, stop):
                    repeats = [path[first:last].lower() for other, first, last in later if other == role]
                    if all(text == path[at:stop].lower() for text in repeats):  # a field has one value
                        found.append(((role, at, stop), *later) if role else later)
            return list(dict.fromkeys(found))[:_MOST_READINGS]

        starts = [0, *(i + 1 for i, character in enumerate(path) if character == "/")]
        readings = [spans for start in starts for spans in rest(0, start)]
        for role, rule in self.rules.items():
            sizes = [
                next(stop - start for field_role, start, stop in spans if field_role == role) for spans in readings
            ]
            best = (min if rule == "shortest" else max)(sizes, default=0)
            readings = [spans for spans, size in zip(readings, sizes) if size == best]
        return readings

    def match(self, path: str) -> Spans | None:
        """Give the fields of the first reading, in which each in turn is as long as it can be."""
        readings = self._readings(path)
        values = list(dict.fromkeys(tuple(fields(path, spans).items()) for spans in readings))
        if values:
            self.ambiguous[path] = list(map(dict, values))
        return readings[0] if readings else None

    def report(self, notes: Notes) -> None:
        """Warn if a path can be read in several ways, unless the one that is used gives the fewest different names."""
        doubtful = [path for path, readings in self.ambiguous.items() if len(readings) > 1]

        def names(which: int) -> int:
            return len({item for readings in self.ambiguous.values() for item in readings[which].items()})

        if doubtful and names(0) >= names(-1):
            used, *_, other = self.ambiguous[doubtful[0]]
            said = [" and ".join(f"{role} '{value}'" for role, value in each.items()) for each in (used, other)]
            choices = [self._only_giving(doubtful[0], reading) for reading in (used, other)]
            advice = "For the first write '{}', and for the second '{}'.".format(*choices)
            notes.warn(
                f"data.pattern fits {doubtful[0].partition('/')[2]} in more than one way. It was read as {said[0]}, "
                f"and could be {said[1]}. {advice if all(choices) else 'Spell out more of the path to choose.'}"
            )

    def _only_giving(self, path: str, wanted: dict[str, str]) -> str | None:
        """Give this pattern with the fewest rules added that leave just one reading."""
        every = itertools.product(("", ":shortest", ":longest"), repeat=len(wanted))
        for rules in sorted(every, key=lambda rules: sum(map(bool, rules))):
            text = self.text
            for role, rule in zip(wanted, rules):
                text = text.replace(f"{{{role}}}", f"{{{role}{rule}}}", 1)
            pattern = PathPattern(text)
            if pattern.match(path) and pattern.ambiguous[path] == [wanted]:
                return text
        return None


def fields(path: str, spans: Spans) -> dict[str, str]:
    """Give the text of each field that a pattern found in a path."""
    found: dict[str, str] = {}
    for role, start, stop in spans:
        found.setdefault(role, tidy(path[start:stop]))
    return found

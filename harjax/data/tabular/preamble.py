"""What a logger says in the lines above its table: the rate, and when it began."""

import re

from harjax.data.tabular.date_text import days_of, seconds_of_day

_RATES = (  # from the surest down
    r"(?:sampl\w*|measurement|data)[ _]?(?:rate|freq\w*)\W{0,6}(?:hz\W{0,6})?(\d+(?:\.\d+)?)(?![\d.]|\s*[km]?s\b)",
    r"\b(?:at|rate|frequency|fs|odr)\W{1,6}(\d+(?:\.\d+)?)\s*hz",
    r"^(?!.*(?:filter|pass|cut|bandwidth)).*?(?<![\d.])(\d+(?:\.\d+)?)\s*hz",
)
_DATE = r"(?<![\d:.])\d{1,4}([-/.])\d\d?\1\d{2,4}"
_TIME = r"(?<![\d:+])\d\d?:\d\d(?::\d\d(?:[.:]\d+)?)?(?: ?[AP]M)?"


def stated_rate(lines: list[str]) -> float | None:
    """Give the rate, if the lines state just one."""
    for pattern in _RATES:
        rates = {float(found) for line in lines for found in re.findall(pattern, line.lower())} - {0}
        if rates:
            return rates.pop() if len(rates) == 1 else None
    return None


def stated_start(lines: list[str]) -> float | None:
    """Give the start as seconds since 1970 in local time, if its date can be read in only one way."""
    about = "\n".join(line for line in lines if re.search(r"start|beg[ia]n", line, re.IGNORECASE))
    date = re.search(_DATE, about)
    time = re.search(_TIME, about)
    days = days_of([date[0]], " ".join(lines)) if date and time else []
    return float(days[0][0] + seconds_of_day(time[0])) if time and len(days) == 1 else None

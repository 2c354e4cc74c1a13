"""Points in time, as people write them in a flag."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

from streamrec.errors import ConfigError

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_SPAN = r"(\d+(?:\.\d+)?) ?(s|m|h|d|w)(?:ec(?:ond)?|in(?:ute)?|our|ay|eek)?(?:(?<=\D\D)s)? ?"
_DAYS_AGO = {"today": 0, "yesterday": 1}


def parse_time(text: str, now: float, flag: str = "--since") -> float:
    """Return the Unix time of a span before now, of the latest such time of day, or of a date."""
    spans = text.strip().lower().removesuffix("ago")
    if re.fullmatch(f"(?:{_SPAN})+", spans):
        return now - sum(float(count) * _UNITS[unit] for count, unit in re.findall(_SPAN, spans))
    if spans in _DAYS_AGO:
        day = date.fromtimestamp(now) - timedelta(_DAYS_AGO[spans])
        return datetime.fromisoformat(str(day)).timestamp()
    with suppress(ValueError, OverflowError):
        if not re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):
            return datetime.fromisoformat(text).timestamp()
        clock = text if text[2] == ":" else f"0{text}"
        moment = datetime.fromisoformat(f"{datetime.fromtimestamp(now):%F} {clock}").timestamp()
        return moment if moment <= now else moment - _UNITS["d"]
    raise ConfigError(f"{flag} {text}: write a span such as 10m or 2h, or 09:00, or 2025-06-01")

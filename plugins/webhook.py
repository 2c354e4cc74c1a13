"""Sends events to a URL, each as the JSON body of a POST, in order."""

import logging
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from http.client import HTTPException
from typing import Annotated, Any

from msgspec import Meta

from streamrec.events import Event, encode

TYPES = ["utterance", "intent", "wake"]

FIRST_DELAY_SECONDS = 0.25
"""The wait before the first retry. It doubles with each further one."""
MAX_DELAY_SECONDS = 30.0
"""The longest wait. More spares a server that is down, but notices its return later."""
WORTH_RETRYING = (408, 429, 500, 502, 503, 504)

log = logging.getLogger(__name__)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, so that speech and credentials go only to the configured URL."""

    def redirect_request(self, *_: Any) -> None:
        return None


def run(
    events: Iterator[Event],
    url: Annotated[str, Meta(pattern="^https?://[^ /]+[!-~]*$")],
    headers: dict[str, str] | None = None,
    timeout: Annotated[float, Meta(gt=0, le=3600)] = 10.0,
    give_up_after: float = 3600.0,
) -> None:
    opener = urllib.request.build_opener(_NoRedirects)
    for event in events:
        ours = {"Content-Type": "application/json", "Idempotency-Key": f"{event.run}-{event.seq}"}
        request = urllib.request.Request(url, encode(event), ours | (headers or {}))
        delay = FIRST_DELAY_SECONDS
        while failure := _post(opener, request, timeout):
            reason, may_pass = failure
            if not may_pass or time.time() + delay - event.time > give_up_after:
                log.error("event %d was not delivered: %s", event.seq, reason)
                break
            if delay == FIRST_DELAY_SECONDS:
                log.warning("%s; trying again", reason)
            time.sleep(delay)
            delay = min(2 * delay, MAX_DELAY_SECONDS)


def _post(
    opener: urllib.request.OpenerDirector, request: urllib.request.Request, timeout: float
) -> tuple[str, bool] | None:
    """Post once. On failure, return the reason and whether it is worth trying again.

    The reason leaves out the URL, which may hold a secret.
    """
    try:
        opener.open(request, timeout=timeout).close()
    except urllib.error.HTTPError as error:
        error.close()
        return f"the server answered {error.code} {error.reason}", error.code in WORTH_RETRYING
    except (OSError, HTTPException) as error:
        return f"cannot reach the server: {getattr(error, 'reason', error)}", True
    return None

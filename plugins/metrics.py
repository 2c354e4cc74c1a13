"""Serves metrics to Prometheus. They hold nothing of what was said."""

import os
import time
from collections.abc import Iterator
from typing import Any, get_args

from streamrec.errors import StreamrecError
from streamrec.events import Event, Gap, State, Status, Word
from streamrec.files.lazy import require
from streamrec.transport.control import Command
from streamrec.transport.endpoints import Port
from streamrec.transport.requests import ask

require("prometheus_client", extra="metrics")

WORD_DELAY_BUCKET_SECONDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5)
DELIVERY_BUCKET_SECONDS = (0.002, 0.005, 0.01, 0.05, 0.25, 1, 10)
STATUS_TIMEOUT_SECONDS = 2.0
"""The wait for the daemon's status. It must be shorter than the scraper's own deadline."""


class _Metrics:
    def __init__(self) -> None:
        import prometheus_client as prometheus

        prometheus.disable_created_metrics()
        self.registry = prometheus.CollectorRegistry()
        self.registry.register(_Plugins())

        def metric(kind: Any, name: str, meaning: str, *labels: str, **more: Any) -> Any:
            labels = ("room", *labels)
            return kind(f"streamrec_{name}", meaning, labels, registry=self.registry, **more)

        counter, gauge, histogram = prometheus.Counter, prometheus.Gauge, prometheus.Histogram
        self._events = metric(counter, "events", "Events sent.", "type")
        self._gaps = metric(counter, "gaps", "Times that sound was lost.", "reason")
        self._lost = metric(counter, "gap_seconds", "Sound that was lost.", "reason")
        self._delay = metric(
            histogram,
            "word_delay_seconds",
            "Sound heard between a word's end and its commitment.",
            buckets=WORD_DELAY_BUCKET_SECONDS,
        )
        self._delivery = metric(
            histogram,
            "delivery_seconds",
            "From the sending of a word to its arrival here.",
            buckets=DELIVERY_BUCKET_SECONDS,
        )
        self._load = metric(gauge, "load", "Seconds spent decoding per second of sound.")
        self._backlog = metric(gauge, "backlog_seconds", "Sound that waits to be decoded.")
        self._effort = metric(gauge, "effort", "The width of the search; 1 is the full beam.")
        self._state = metric(gauge, "state", "1 for the state that it is in.", "state")
        self._seen = metric(gauge, "last_status_timestamp_seconds", "When its last status came.")

    def count(self, event: Event) -> None:
        room = event.room
        self._events.labels(room, event.type).inc()
        if isinstance(event, Word):
            self._delay.labels(room).observe(max(0, event.at - event.end))
            self._delivery.labels(room).observe(max(0, time.time() - event.time))
        elif isinstance(event, Gap):
            self._gaps.labels(room, event.reason).inc()
            self._lost.labels(room, event.reason).inc(max(0, event.end - event.start))
        elif isinstance(event, Status):
            self._load.labels(room).set(event.load)
            self._backlog.labels(room).set(event.backlog)
            self._effort.labels(room).set(event.effort)
            self._seen.labels(room).set_to_current_time()
            for state in get_args(State):
                self._state.labels(room, state).set(state == event.state)

    async def page(self, _: Any) -> Any:
        from prometheus_client import generate_latest

        from streamrec.servers.web import in_thread, last_response

        text = await in_thread(lambda: generate_latest(self.registry))
        return last_response(text, "text/plain; version=0.0.4; charset=utf-8")


class _Plugins:
    """Collects the plugins' metrics by asking the daemon at each scrape."""

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        try:
            status = ask(os.environ["STREAMREC_CONTROL"], Command("status"), STATUS_TIMEOUT_SECONDS)
        except StreamrecError:
            return
        labels = ["plugin"]
        restarts = CounterMetricFamily("streamrec_plugin_restarts", "Restarts.", labels=labels)
        running = GaugeMetricFamily("streamrec_plugin_up", "1 while it runs.", labels=labels)
        for name, plugin in status["plugins"].items():
            restarts.add_metric([name], plugin["restarts"])
            running.add_metric([name], plugin["state"] == "running")
        yield from (restarts, running)


def run(
    events: Iterator[Event], host: str = "127.0.0.1", port: Port = 9465, insecure: bool = False
) -> None:
    # It is imported late, because the daemon also imports this file, to check the options.
    from aiohttp import web

    from streamrec.servers.web import Site, serving_openly

    metrics = _Metrics()
    with serving_openly(Site([web.get("/metrics", metrics.page)]), host, port, insecure):
        for event in events:
            metrics.count(event)

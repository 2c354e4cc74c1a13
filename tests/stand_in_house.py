"""A stand-in for Home Assistant's WebSocket API, with the answers of its version 2026.12."""

import json
import threading
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

TOKEN = "made-up-for-these-tests"


class StandInHouse:
    """`entities` maps each exposed entity's id to its name, and `answers` replaces any answer."""

    def __init__(self, entities, areas=(), floors=(), triggers=(), port=0, **options):
        self.entities, self.areas, self.floors = dict(entities), list(areas), list(floors)
        self.triggers, self.answers, self.tokens = list(triggers), {}, []
        self.is_admin, self._links = True, []
        self._server = serve(self._talk, "127.0.0.1", port, max_size=None, **options)
        self.port = self._server.socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        for link, _ in self._links:
            link.close()

    def tell(self, kind="entity_registry_updated"):
        for link, subscriptions in self._links:
            if kind in subscriptions:
                with suppress(ConnectionClosed):
                    event = {"event_type": kind, "data": {}}
                    link.send(
                        json.dumps({"id": subscriptions[kind], "type": "event", "event": event})
                    )

    def _talk(self, link):
        self._links.append((link, subscriptions := {}))
        with suppress(ConnectionClosed):
            link.send('{"type": "auth_required"}')
            self.tokens.append(json.loads(link.recv())["access_token"])
            if self.tokens[-1] != TOKEN:
                return link.send('{"type": "auth_invalid"}')
            link.send('{"type": "auth_ok"}')
            for asked in map(json.loads, link):
                subscriptions[asked.get("event_type")] = asked["id"]
                link.send(json.dumps({"id": asked["id"], "type": "result", **self._answer(asked)}))

    def _answer(self, asked):
        entry = {"aliases": [None], "name": None, "next_name_part": None}
        answers = {
            "subscribe_events": None,
            "get_config": {"language": "en", "state": "RUNNING"},
            "homeassistant/expose_entity/list": {
                "exposed_entities": {key: {"conversation": True} for key in self.entities}
            },
            "get_states": [
                {"entity_id": key, "attributes": {"friendly_name": name}}
                for key, name in {**self.entities, "lock.safe": "Unexposed"}.items()
            ],
            "config/entity_registry/get_entries": {
                key: entry | {"original_name": name} for key, name in self.entities.items()
            },
            "config/device_registry/list": [],
            "config/area_registry/list": [{"name": name, "aliases": []} for name in self.areas],
            "config/floor_registry/list": [{"name": name, "aliases": []} for name in self.floors],
            "conversation/sentences/list": {"trigger_sentences": self.triggers},
        } | self.answers
        if asked["type"] not in answers:
            return {"success": False, "error": {"code": "unknown_command"}}
        if "expose" in asked["type"] and not self.is_admin:
            return {"success": False, "error": {"code": "unauthorized"}}
        return {"success": True, "result": answers[asked["type"]]}

"""Announces the server by zeroconf, which is how Home Assistant finds it."""

import asyncio
import ipaddress
import logging
import socket
from contextlib import suppress

import ifaddr
from zeroconf import Error as ZeroconfError
from zeroconf import IPVersion
from zeroconf.asyncio import AsyncServiceInfo, AsyncZeroconf

SERVICE_TYPE = "_wyoming._tcp.local."
RECHECK_SECONDS = 15.0
"""How often the machine's addresses are checked, since one may come late or change."""

_MDNS_GROUP = ("224.0.0.251", 5353)

log = logging.getLogger(__name__)


async def announce(name: str, host: str, port: int) -> None:
    """Announce a socket that is bound to the address `host`, until this is cancelled."""
    while True:
        addresses = _addresses(host)
        try:
            if addresses:
                await _announce_while_valid(name, host, addresses, port)
                continue
        except (OSError, ZeroconfError) as error:
            log.warning("zeroconf fails, so add the server by its address: %r", error)
        await _until_changed(host, addresses)


async def _announce_while_valid(name: str, host: str, addresses: list[str], port: int) -> None:
    # Home Assistant recognises a server by this name. A DNS label has at most 63 bytes.
    label = f"streamrec-{name.encode()[:40].decode(errors='ignore')}-{port}"
    service = AsyncServiceInfo(
        SERVICE_TYPE,
        f"{label}.{SERVICE_TYPE}",
        port=port,
        parsed_addresses=addresses,
        server=f"{label}.local.",
    )
    version = IPVersion.V6Only if ":" in host else IPVersion.V4Only
    async with AsyncZeroconf(interfaces=[*addresses], ip_version=version) as responder:
        await (await responder.async_register_service(service, allow_name_change=True))
        log.info("announced by zeroconf at %s", ", ".join(addresses))
        await _until_changed(host, addresses)


async def _until_changed(host: str, addresses: list[str]) -> None:
    while _addresses(host) == addresses:
        await asyncio.sleep(RECHECK_SECONDS)


def _addresses(host: str) -> list[str]:
    """Return the addresses to announce.

    Home Assistant tries only one, so the routed address is preferred to that of a container's
    bridge.
    """
    bound = ipaddress.ip_address(host)
    if not bound.is_unspecified:
        return [host]
    if bound.version == 4:
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect(_MDNS_GROUP)  # This sends nothing, and only looks up the route.
            if not ipaddress.ip_address(routed := probe.getsockname()[0]).is_unspecified:
                return [routed]
    found = (
        ipaddress.ip_address(each.ip if isinstance(each.ip, str) else each.ip[0])
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
    )
    usable = (each for each in found if not (each.is_loopback or each.is_link_local))
    return sorted(str(each) for each in usable if each.version == bound.version)

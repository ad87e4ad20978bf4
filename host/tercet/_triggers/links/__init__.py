"""The links that a configuration asks for."""

from __future__ import annotations

from collections.abc import Callable

from tercet._config.triggers import TriggerSettings
from tercet._errors import InputError
from tercet._triggers.links.base import Link
from tercet._triggers.links.http import HttpLink
from tercet._triggers.links.katcp import CasperLink, MeertrapLink
from tercet._triggers.links.local import PinLink, RingLink
from tercet._triggers.links.serial import SerialLink
from tercet._triggers.links.udp import UdpLink
from tercet._triggers.request import DumpRequest
from tercet._triggers.ring import VisibilityRing

_REMOTE: dict[str, Callable[..., Link]] = {
    "serial": SerialLink,
    "casper": CasperLink,
    "meertrap": MeertrapLink,
    "udp": UdpLink,
    "http": HttpLink,
}


def open_links(
    settings: TriggerSettings,
    freeze: Callable[[DumpRequest], object] | None = None,
    ring: VisibilityRing | None = None,
) -> dict[str, Link]:
    """By name: ``serial``, then ``serial2`` and so on. None connects until it is used."""
    links: dict[str, Link] = {}
    for kind, make in _REMOTE.items():
        for number, entry in enumerate(getattr(settings, kind), 1):
            links[f"{kind}{number if number > 1 else ''}"] = make(entry, settings.timeout_s)
    if settings.pin:
        if freeze is None:
            raise InputError("triggers.pin: only the pynq and rtl engines have a freeze pin")
        links["pin"] = PinLink(freeze)
    if ring is not None:
        links["ring"] = RingLink(ring)
    return links

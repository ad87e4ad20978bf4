"""The UDP sockets that spead2 reads, opened here so that their buffers and drops can be seen."""

from __future__ import annotations

import contextlib
import ipaddress
import socket
import struct
import sys

from tercet._config.spead import SpeadSettings
from tercet._errors import InputError

# Linux's, which Python does not name.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_MEMINFO = struct.Struct("9I")


def open_socket(host: str, port: int, settings: SpeadSettings) -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        _enlarge(udp, settings.socket_bytes)
        address = socket.gethostbyname(host)
        if ipaddress.ip_address(address).is_multicast:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            group = socket.inet_aton(address) + socket.inet_aton(settings.interface)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        udp.bind((address, port))
    except OSError as error:
        udp.close()
        raise InputError(
            f"spead.endpoints: cannot listen on {host}:{port}: {error.strerror}"
        ) from error
    return udp


def _enlarge(udp: socket.socket, n_bytes: int) -> None:
    """Past the system's limit where the process has the right, and up to it otherwise."""
    with contextlib.suppress(OSError):
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, n_bytes)
        if sys.platform == "linux":
            udp.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, n_bytes)


def buffer_bytes(udp: socket.socket) -> int:
    size = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
    return size // 2 if sys.platform == "linux" else size  # Linux adds as much for bookkeeping


def dropped_packets(udp: socket.socket) -> int:
    """How many the kernel discarded because the buffer was full; 0 where it does not say."""
    try:
        return _MEMINFO.unpack(udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[8]
    except (OSError, struct.error):
        return 0

"""A thread that serves one file descriptor until it is told to stop."""

from __future__ import annotations

import selectors
import socket
import threading
from collections.abc import Callable


class Poller:
    def __init__(self, descriptor: int, on_readable: Callable[[], None]) -> None:
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(
            target=self._run, args=(descriptor, on_readable), daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """What has arrived already is served first."""
        self._wake.close()
        self._thread.join()

    def _run(self, descriptor: int, on_readable: Callable[[], None]) -> None:
        with self._woken, selectors.DefaultSelector() as selector:
            for source in (descriptor, self._woken):
                selector.register(source, selectors.EVENT_READ)
            while any(key.fd == descriptor for key, _ in selector.select()):
                on_readable()

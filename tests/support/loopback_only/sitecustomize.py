"""On PYTHONPATH, stops a process and its children from using any network but loopback.

Each attempt is refused before it is made, and noted on standard error.
"""

import sys


def _refuse(event, args):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(args[1], tuple):
        host = args[1][0]
    elif event == "socket.getaddrinfo":
        host = args[0]
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost"):
        print(f"NOT LOOPBACK: {event} {host!r}", file=sys.stderr)
        raise OSError(f"{host!r} is not loopback")


sys.addaudithook(_refuse)

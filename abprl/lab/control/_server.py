"""A TCP server that steers one rig at a time."""

import ipaddress
import selectors
import socket
import threading
from contextlib import suppress
from typing import Any, Self

from abprl._support import checks
from abprl._support.warning import warn
from abprl.errors import BadValue, SettingError
from abprl.lab.control._protocol import MOST_PARTICLES, MalformedFrame, take_frame
from abprl.lab.control._responder import Responder

LOOPBACK, PORT = "127.0.0.1", 22009
MOST_CONNECTIONS = 8
BYTES_PER_READ = 2**16
# A client that has not taken its answer by then is dropped.
SECONDS_TO_SEND = 2.0
SECONDS_TO_STOP = 0.1


class Server:
    """Listens from the moment it is made. `with` closes it.

    The rig is the client that last sent a whole frame. So one that lost its connection without
    closing it can come back at once, and a client that sends nothing disturbs nobody.

    Args:
        responder: What answers the frames.
        host: The address to listen on. There is no authentication and no encryption.
        port: 0 picks a free one.
        most_particles: A larger frame ends its connection.

    Attributes:
        address: The host and the port that it listens on.
    """

    def __init__(
        self,
        responder: Responder,
        host: str = LOOPBACK,
        port: int = PORT,
        most_particles: int = MOST_PARTICLES,
    ) -> None:
        self._responder = responder
        self._most_particles = checks.count("most_particles", most_particles)
        if checks.count("port", port, minimum=0) > 65535:
            raise BadValue("port", port, "at most 65535")
        if not host.strip():  # To a socket, that would mean every network.
            raise BadValue("host", host, f"an address of this machine, such as {LOOPBACK}")
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except OSError as error:
            raise SettingError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
        self._listener.setblocking(False)
        self.address: tuple[str, int] = self._listener.getsockname()[:2]
        if not ipaddress.ip_address(self.address[0]).is_loopback:
            warn(f"Anybody who can reach {host} can take the rig's place: there is no password.")
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._received: dict[socket.socket, bytearray] = {}
        self._rig: socket.socket | None = None
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        for client in list(self._received):
            self._drop(client)
        self._selector.close()
        self._listener.close()

    def serve(self) -> None:
        """Answer frames until `stop` is called."""
        while not self._stopping.is_set():
            for ready, _ in self._selector.select(SECONDS_TO_STOP):
                if ready.fileobj is self._listener:
                    self._accept()
                elif ready.fileobj in self._received:
                    self._read(ready.fileobj)

    def stop(self) -> None:
        """Have `serve` return. Any thread may call this."""
        self._stopping.set()

    def _accept(self) -> None:
        try:
            client = self._listener.accept()[0]
        except OSError:  # The client has gone already.
            return
        if len(self._received) == MOST_CONNECTIONS:
            self._drop(next(one for one in self._received if one is not self._rig))
        client.settimeout(SECONDS_TO_SEND)
        with suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._received[client] = bytearray()
        self._selector.register(client, selectors.EVENT_READ)

    def _read(self, client: socket.socket) -> None:
        received = self._received[client]
        try:
            received += (news := client.recv(BYTES_PER_READ))
            while (rows := take_frame(received, self._most_particles)) is not None:
                if client is not self._rig:
                    self._take_as_rig(client)
                client.sendall(self._responder.answer(rows))
        except (OSError, MalformedFrame) as error:
            warn(f"A connection was closed, and the server waits for the next. {error}")
            self._drop(client)
            return
        if not news:
            if received:
                warn("A client left in the middle of a frame.")
            self._drop(client)

    def _take_as_rig(self, client: socket.socket) -> None:
        if self._rig is not None:
            warn("A new client has sent a frame, so the connection to the last one is closed.")
            self._drop(self._rig)
        self._rig = client
        self._responder.begin()

    def _drop(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._received[client]
        client.close()
        if client is self._rig:
            self._rig = None

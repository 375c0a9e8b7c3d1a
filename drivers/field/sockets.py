"""Socket settings, above all those that keep TCP from delivering a command late."""

import asyncio
import os
import socket
import struct


def cut(transport: asyncio.Transport) -> None:
    """After a plain close the kernel goes on resending, and a command could land minutes late."""
    sock = transport.get_extra_info("socket")
    if sock is not None and sock.fileno() >= 0:
        linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    transport.abort()


def limit_delivery(transport: asyncio.BaseTransport, seconds: float) -> None:
    """Have Linux give up on what it could not deliver in time, even if we are killed meanwhile."""
    sock = transport.get_extra_info("socket")
    if sock is not None and sock.fileno() >= 0 and hasattr(socket, "TCP_USER_TIMEOUT"):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(1000 * seconds))


def read_in_small_pieces(transport: asyncio.BaseTransport) -> None:
    """asyncio maps 256 kB for each read, which is a quarter of the cost of a short exchange."""
    vars(transport)["max_size"] = 16_384


def describe(error: OSError) -> str:
    """The cause in the system's words, without asyncio's wrapping."""
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return error.strerror or str(error) or type(error).__name__

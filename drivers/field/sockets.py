"""Ending a connection so that nothing more is delivered on it."""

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


def describe(error: OSError) -> str:
    """The cause in the system's words, without asyncio's wrapping."""
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return error.strerror or str(error) or type(error).__name__

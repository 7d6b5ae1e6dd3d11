"""A forwarded port on loopback, as `ssh -L` gives, which can also stand for a distance."""

import asyncio
import multiprocessing
import socket
from contextlib import contextmanager

from tests.system.tools import reserved_port, wait_for


async def _forward(reader, writer, seconds):
    """Each piece is held back by itself, so the relay adds delay and takes no bandwidth."""
    loop = asyncio.get_running_loop()
    try:
        while piece := await reader.read(1 << 20):
            loop.call_later(seconds, writer.write, piece)
    except ConnectionError:
        pass
    await asyncio.sleep(2 * seconds)
    writer.close()


def _relay(port, server_port, round_trip):
    async def connected(reader, writer):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", server_port)
        await asyncio.gather(
            _forward(reader, to_server, round_trip / 2),
            _forward(from_server, writer, round_trip / 2),
        )

    async def serve():
        await (await asyncio.start_server(connected, "127.0.0.1", port)).serve_forever()

    asyncio.run(serve())


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def forwarded(server_port, round_trip=0.0):
    """Gives the port. Each round trip through it takes that many seconds longer."""
    given = (port := reserved_port()), server_port, round_trip
    process = multiprocessing.get_context("spawn").Process(target=_relay, args=given, daemon=True)
    process.start()
    try:
        wait_for(lambda: _is_listening(port))
        yield port
    finally:
        process.terminate()

"""A TCP relay, or an HTTP CONNECT proxy, between ports on loopback. It misbehaves on request."""

import asyncio
import random
import threading
from contextlib import suppress


class Relay:
    """Passes connections to the first of `ports`. As a `proxy`, to whichever of them is asked for.

    `delay` is in seconds, each way. With `lifetimes`, a range, a connection is dropped once it has carried
    a number of bytes drawn from it. `rate` limits each way of each connection, in bytes a second.
    """

    def __init__(self, *ports, proxy=False):
        self.delay, self.lifetimes, self.rate = 0.0, None, None
        self.connections = self.dropped = self.carried = 0
        self._ports, self._proxy = ports, proxy
        self._draw = random.Random(0)
        self._down = False
        self._open, self._silenced = set(), set()

    def __enter__(self):
        started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), daemon=True)
        self._thread.start()
        started.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def cut(self, *, silently=False):
        """Let nothing through until `restore`. Returns the number of connections that this broke.

        Cut `silently`, they stay open and carry nothing ever again, as when a gateway forgets them.
        """

        async def cut():
            self._down = True
            broken = self._open - self._silenced
            self._silenced |= broken
            if not silently:
                for ends in broken:
                    _abort(ends)
            return len(broken)

        return asyncio.run_coroutine_threadsafe(cut(), self._loop).result()

    def restore(self):
        self._down = False

    async def _serve(self, started):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = server.sockets[0].getsockname()[1]
        started.set()
        await self._stop.wait()
        server.close()

    async def _accept(self, from_site, to_site):
        ends = (to_site,)
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                port = await self._requested_port(from_site) if self._proxy else self._ports[0]
                if self._down or port is None:
                    return
                from_server, to_server = await asyncio.open_connection("127.0.0.1", port)
                self._open.add(ends := (to_site, to_server))
                self.connections += 1
                if self._proxy:
                    to_site.write(b"HTTP/1.1 200 Connection established\r\n\r\n")
                left = [self._draw.choice(self.lifetimes) if self.lifetimes else float("inf")]
                await asyncio.gather(
                    self._carry(from_site, to_server, ends, left),
                    self._carry(from_server, to_site, ends, left),
                )
        finally:
            self._open.discard(ends)
            _abort(ends)

    async def _requested_port(self, reader):
        request = (await reader.readuntil(b"\r\n\r\n")).split()[:2]
        return next((port for port in self._ports if request == [b"CONNECT", b"127.0.0.1:%d" % port]), None)

    async def _carry(self, reader, writer, ends, left):
        line = asyncio.Queue()

        async def receive():
            free = 0.0
            with suppress(OSError):
                while data := await reader.read(self.rate // 20 if self.rate else 1 << 16):
                    free = max(free, self._loop.time()) + (len(data) / self.rate if self.rate else 0)
                    line.put_nowait((free + self.delay, data))
            line.put_nowait((self._loop.time() + self.delay, b""))

        receiving, data = asyncio.create_task(receive()), True
        while data:
            due, data = await line.get()
            await asyncio.sleep(due - self._loop.time())
            if ends in self._silenced or writer.is_closing():
                continue
            part = data[: min(len(data), left[0])]
            writer.write(part)
            left[0] -= len(part)
            self.carried += len(part)
            self.dropped += part != data
            if not data or part != data:
                _abort(ends)
        await receiving


def _abort(ends):
    for writer in ends:
        writer.transport.abort()

"""A network set up by the commands, on loopback. Its services are threads, or else real processes."""

import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_site.client.agent import run_agent
from mhdc_site.client.connection import Connection
from mhdc_site.client.membership import keep_certificate, own_credentials, require_membership
from mhdc_site.site_data import FileSiteData
from mhdc_site.state import load_settings
from mhdc_site.worker import Worker
from tests.coordinator.loopback import eventually
from tests.mhdc.cli.studies import edit, write_study


def free_ports():
    """The first of two in a row."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first, suppress(OSError, OverflowError):
            port = first.getsockname()[1]
            socket.create_server(("127.0.0.1", port + 1)).close()
            return port


class Deployment(ExitStack):
    def __init__(self, folder, run):
        super().__init__()
        self.folder, self.run, self.state = folder, run, folder / "coordinator"
        self.study = write_study(folder, rows=600)
        for source in ("hill", "port"):
            edit(self.study, f'file = "{source}.csv"\n', "")
        self.port = free_ports()
        self.background = self.enter_context(ThreadPoolExecutor(8))

    def coordinator(self, *arguments):
        return self.run("coordinator", *arguments, "--state", self.state)

    def site(self, name, *arguments):
        return self.run("site", *arguments, "--state", self.folder / name)

    def json(self, *arguments):
        outcome = self.coordinator(*arguments, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    def init(self, *options):
        outcome = self.coordinator("init", "--address", f"127.0.0.1:{self.port}", *options)
        assert outcome.status == 0, outcome.err
        return self

    def serve(self):
        self.coordinator_state = self.enter_context(CoordinatorState(self.state))
        assert self.coordinator_state.listen()
        return self

    def invite(self, name, *options):
        return self.coordinator("invite", name, *options).out.strip()

    def join(self, name, token=None, data=None):
        file = self.folder / f"{data or name.lower()}.csv"
        return self.site(name, "join", token or self.invite(name), "--file", file)

    def enrol(self, *names):
        for name in names:
            outcome = self.join(name)
            assert outcome.status == 0, outcome.err
        return self

    def agent(self, name, worker=Worker):
        """Starts an agent in a thread. Returns its future, whose `stop` ends it."""
        settings = load_settings(self.folder / name)
        keep = partial(keep_certificate, settings)
        connection = Connection(name, settings.coordinator, own_credentials(settings), keep=keep)
        working = worker(name, FileSiteData(name, settings.file), settings.control())
        agent = self.background.submit(run_agent, connection, working, partial(require_membership, settings))
        agent.stop = self.callback(lambda: (connection.close(), agent.exception(30)))
        eventually(lambda: agent.done() or self.coordinator_state.roster.members()[name].connected)
        return agent

    def spawn(self, *arguments, state):
        """A real process, whose standard error is in its `log`."""
        log = self.folder / f"{len(list(self.folder.glob('*.log')))}.log"
        command = [sys.executable, "-m", "mhdc", *map(str, arguments), "--state", str(self.folder / state)]
        with log.open("wb") as errors:
            process = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors))
        self.callback(process.kill)
        process.log = log
        return process


class Proxy(ExitStack):
    """An HTTP CONNECT proxy to loopback. `asked` lists the addresses, and `drop` cuts every tunnel."""

    def __init__(self):
        super().__init__()
        self._listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.asked, self._open = [], []
        self.callback(self.drop)
        self.callback(self._cut, self._listener)
        threading.Thread(target=self._accept, daemon=True).start()

    def drop(self):
        while self._open:
            self._cut(end := self._open.pop())
            end.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._open.append(client := self._listener.accept()[0])
                threading.Thread(target=self._tunnel, args=(client,), daemon=True).start()

    def _tunnel(self, client):
        with suppress(OSError):
            head = b""
            while not head.endswith(b"\r\n\r\n"):
                if not (data := client.recv(4096)):
                    return
                head += data
            self.asked.append(address := head.split()[1].decode())
            self._open.append(server := socket.create_connection(("127.0.0.1", int(address.split(":")[1]))))
            client.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            threading.Thread(target=self._copy, args=(server, client), daemon=True).start()
            self._copy(client, server)
        self._cut(client)

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        self._cut(sink)

    @staticmethod
    def _cut(end):
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)

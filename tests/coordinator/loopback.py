"""A coordinator and agents in threads, on real sockets, with sites that only add up what they are sent."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import timedelta

import numpy as np

from mhdc_coordinator.runs.deadlines import Deadlines
from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.server.handlers import Handlers
from mhdc_coordinator.server.listeners import serve
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.enrolment import CertificateIssuer
from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.roster import Roster
from mhdc_core.protocol.messages import Evaluate
from mhdc_core.stats.score import Point, Score
from mhdc_net.certificates import Authority, new_key
from mhdc_site.client.agent import run_agent
from mhdc_site.client.connection import Connection
from mhdc_site.policy import Policy, ReleaseControl
from mhdc_site.worker import Worker

DAY = timedelta(days=1)


def add(*values):
    return Evaluate((), Point(np.array(values, dtype=float).ravel(), 0.0))


def totals(answers):
    return {site: [float(score.value.sum()) for score in scores] for site, scores in answers.items()}


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


class Tally:
    """Answers with the running total of what it was sent, after calling `before`."""

    def __init__(self, before=lambda: None):
        self.total = 0.0
        self.before = before

    def answer(self, request):
        self.before()
        self.total = self.total + request.point.beta
        return Score(self.total, np.empty((0, 0)), None)


class Tallies:
    def __init__(self, before=lambda: None):
        self.before = before
        self.version = "first"
        self.opened = []

    def fingerprint(self):
        return self.version

    def open(self, as_target):
        self.opened.append(as_target)
        return Tally(self.before)


class Loopback(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.path = folder / "state.sqlite"
        self.database = self.enter_context(closing(Database(self.path)))
        self.queue, self.roster = Queue(self.database), Roster(self.database)
        self.authority = Authority.create(DAY)
        self.background = self.enter_context(ThreadPoolExecutor(4))
        self.server = self.enter_context(ExitStack())
        self.address = "127.0.0.1:0"
        self.issuer = CertificateIssuer(self.database, self.authority, ["127.0.0.1"], DAY)
        self.credentials = self.issuer.own_credentials()
        self.start_server()

    def handlers(self, **options):
        return Handlers(self.database, self.issuer, **options)

    def start_server(self, **options):
        self.server.close()
        port = self.server.enter_context(serve(self.handlers(**options), self.address))
        self.address = f"127.0.0.1:{port}"

    def admit(self, site, authority=None, lifetime=DAY):
        key = new_key()
        certificate = (authority or self.authority).certify_site(site, key.public_key(), lifetime)
        self.roster.admit(site, certificate)
        return self.authority.credentials(certificate, key)

    def connection(self, site, **options):
        return self.enter_context(
            closing(Connection(site, self.address, self.admit(site), direct=True, **options))
        )

    def worker(self, site, data=None):
        return Worker(
            site, data or Tallies(), ReleaseControl(self.path.parent / site, site, self.address, Policy)
        )

    def agent(self, site, data=None, **options):
        """Starts an agent, and returns the function that stops it."""
        connection = self.connection(site, **options)
        thread = threading.Thread(target=run_agent, args=(connection, self.worker(site, data)))
        thread.start()

        def stop():
            connection.close()
            thread.join()

        return self.callback(stop)

    def network(self, sources, run="run", local_target=None, absence=20, deadline=60, queue=None):
        deadlines = Deadlines(self.roster, queue or self.queue, deadline, absence)
        return QueueNetwork(deadlines, run, "T", sources, local_target)

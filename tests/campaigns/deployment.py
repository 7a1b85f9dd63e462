"""A coordinator and its sites on loopback, set up and run by the commands that users type."""

import json
import os
import re
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil

COMMAND = (sys.executable, "-m", "mhdc")
SERVE, RUN = "serve", "run"
# Enough for a first start, which compiles the solver, on a busy machine.
TIMEOUT = 300


def wait_until(condition, what, pause=0.02):
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {TIMEOUT} seconds for {what}.")
        time.sleep(pause)
    return found


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def query(path, statement, *values):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True, timeout=30)) as connection:
        return connection.execute(statement, values).fetchall()


def environment():
    """Without the machine's proxy, which would take the traffic off loopback."""
    return {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}


def mhdc(*arguments, env=None, program=COMMAND):
    """The standard output of a command, which must succeed."""
    command = [*program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=env or environment(), timeout=TIMEOUT)
    if done.returncode:
        raise RuntimeError(f"mhdc {arguments[0]} {arguments[1]} ended with {done.returncode}: {done.stderr}")
    return done.stdout


class Deployment:
    """Its processes go by name: SERVE, RUN, or a site's. None outlives the `with` block."""

    def __init__(self, folder, site_command=COMMAND):
        self.site_command = site_command
        self.folder = folder
        self.state = folder / "coordinator"
        self.port, self.enrol_port = free_ports(2)
        self.sites = {}
        self.processes = {}

    def __enter__(self):
        address = f"127.0.0.1:{self.port}"
        self.coordinator("init", "--address", address, "--enrol-port", self.enrol_port)
        self.start(SERVE)
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.kill(name)

    def coordinator(self, *arguments):
        return mhdc("coordinator", *arguments, "--state", self.state)

    def enrol(self, files, *, proxies=None, relays=None):
        """Join each site and start its agent. `proxies` and `relays` give some sites a port to go through."""

        def join(site):
            env = environment()
            if site in (proxies or {}):
                env["HTTPS_PROXY"] = f"http://127.0.0.1:{proxies[site]}"
            token = self.coordinator("invite", site).strip()
            self.await_ready(SERVE)
            words = ("site", "join", token, "--file", files[site], "--state", self.folder / site)
            mhdc(*words, env=env, program=self.site_command)
            if site in (relays or {}):
                self.configure(site, "coordinator", f'"127.0.0.1:{relays[site]}"')
            return env

        with ThreadPoolExecutor(2) as threads:
            self.sites |= dict(zip(files, threads.map(join, files), strict=True))
        for site in files:
            self.start(site)
        self.await_ready(*files)

    def configure(self, site, key, value):
        path = self.folder / site / "site.toml"
        text, count = re.subn(rf"(?m)^{key} = .*$", f"{key} = {value}", path.read_text())
        assert count == 1
        path.write_text(text)

    def start(self, name, *arguments):
        if name in self.sites:
            words, env = ["site", "run", "--state", self.folder / name], self.sites[name]
        else:
            words, env = ["coordinator", name, *arguments, "--state", self.state], environment()
        with (self.folder / f"{name}.out").open("w") as out, (self.folder / f"{name}.log").open("w") as log:
            command = [*(self.site_command if name in self.sites else COMMAND), *map(str, words)]
            self.processes[name] = subprocess.Popen(command, stdout=out, stderr=log, env=env)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        return process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def check_alive(self):
        for name, process in self.processes.items():
            if process.poll() is not None and (name != RUN or process.returncode):
                raise RuntimeError(f"{name} ended with {process.returncode}: {self.log(name)}")

    def await_ready(self, *names):
        def ready():
            self.check_alive()
            return all(("Serving at" if name == SERVE else "is ready") in self.log(name) for name in names)

        wait_until(ready, f"{', '.join(names)} to start")

    def result(self):
        """What RUN prints, once it has ended."""
        wait_until(lambda: self.check_alive() or self.processes[RUN].poll() is not None, "the run to end")
        self.check_alive()
        return json.loads((self.folder / f"{RUN}.out").read_text())

    def query(self, statement, *values):
        return query(self.state / "coordinator.sqlite", statement, *values)

    def ledger(self, site):
        return self.folder / site / "audit.sqlite"

    def charged(self):
        """The numbers that each site's budget has paid for. A replayed answer adds none."""
        total = "SELECT total(charged) FROM releases"
        return {site: query(self.ledger(site), total)[0][0] for site in self.sites}

    def resident(self):
        """The bytes that each lasting process holds in memory."""
        lasting = (SERVE, *self.sites)
        return {name: psutil.Process(self.processes[name].pid).memory_info().rss for name in lasting}

    def drive(self, study):
        """Run a `Study` from this process, which saves a command's start-up."""
        from mhdc_coordinator.coordinator_state import CoordinatorState
        from mhdc_coordinator.runs.driver import RunOptions, run_federated

        options = RunOptions("study", deadline=TIMEOUT)
        with (
            CoordinatorState(self.state) as coordinator_state,
            run_federated(coordinator_state, study, options, lambda _: None) as (found, _),
        ):
            return found

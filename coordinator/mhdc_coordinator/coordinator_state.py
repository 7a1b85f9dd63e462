"""A coordinator's state folder: setting it up, opening it, and serving from it."""

import logging
import os
from contextlib import ExitStack, closing, suppress
from datetime import timedelta
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding

from mhdc_coordinator.server.handlers import Handlers
from mhdc_coordinator.server.handshakes import check_handshakes
from mhdc_coordinator.server.listeners import serve, serve_enrolment
from mhdc_coordinator.state.authority import check_dates, read_authority
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.enrolment import CertificateIssuer
from mhdc_coordinator.state.file_sites import FileSites
from mhdc_coordinator.state.locks import Lock
from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.restores import SiteRecords, mark_restored
from mhdc_coordinator.state.roster import Roster
from mhdc_coordinator.state.run_records import Runs
from mhdc_coordinator.state.settings import SETTINGS, Settings
from mhdc_core.errors import FederationError, InputError
from mhdc_core.study.sites import check_name
from mhdc_net.backups import unpack_backup
from mhdc_net.certificates import AUTHORITY, Authority, certificates_pem, key_pem
from mhdc_net.files import make_folder, state_folder, write_private
from mhdc_net.sealing import FileKeys
from mhdc_net.tokens import Token

_log = logging.getLogger(__name__)

_KEY, _DATABASE = "authority-key.pem", "coordinator.sqlite"
_AUTHORITY_LIFETIME = timedelta(days=7305)


def set_up(given: Path | None, settings: Settings, own: tuple[Path, Path] | None) -> Path:
    """Write a new coordinator's state. `own` names an organisation's CA certificate and its key."""
    folder = state_folder(given, "coordinator")
    authority = read_authority(*own) if own else Authority.create(_AUTHORITY_LIFETIME)
    check_dates(authority)
    check_handshakes(authority, settings.hosts)
    files = {
        _KEY: key_pem(authority.key),
        AUTHORITY: certificates_pem(*authority.chain),
        _DATABASE: b"",
        SETTINGS: settings.text().encode(),
    }
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder} already holds {name}, and keys are never overwritten. Use the coordinator that is "
                "there, or name another folder with --state."
            )
    make_folder(folder)
    with ExitStack() as undo:
        for name, content in files.items():
            write_private(folder / name, content)
            undo.callback((folder / name).unlink)
        Database(folder / _DATABASE).close()
        undo.pop_all()
    return folder


def restore(backup: Path, given: Path | None) -> Path:
    def prepare(files: Path, made: float) -> None:
        with CoordinatorState(files) as state:
            mark_restored(state.database, made)

    unpack_backup(backup, "coordinator", folder := state_folder(given, "coordinator"), SETTINGS, prepare)
    return folder


class CoordinatorState(ExitStack):
    """An open state folder. Any number of processes may have it open, and one of them listens."""

    def __init__(self, given: Path | None) -> None:
        super().__init__()
        self.folder = state_folder(given, "coordinator")
        with suppress(PermissionError):
            if not any((self.folder / name).exists() for name in (SETTINGS, _KEY)):
                raise InputError(
                    f"No coordinator is set up in {self.folder}. Run `mhdc coordinator init` first, "
                    "or name its folder with --state."
                )
        self.settings = Settings.load(self.folder / SETTINGS)
        self.authority = read_authority(self.folder / AUTHORITY, self.folder / _KEY)
        self.database = self.enter_context(closing(Database(self.folder / _DATABASE, create=False)))
        self.queue, self.roster = Queue(self.database), Roster(self.database)
        self.runs = Runs(self.database, self.folder / "locks")
        self.file_sites, self.file_keys = FileSites(self.database), FileKeys(self.authority.key)
        self.site_records = SiteRecords(self.database, self.authority.key)
        lifetime = timedelta(days=self.settings.certificate_days)
        self.issuer = CertificateIssuer(self.database, self.authority, self.settings.hosts, lifetime)
        self._listener = Lock(self.folder / "locks" / "listener")
        self._listening: ExitStack | None = None
        self.callback(self.stop_listening)

    def invite(self, site: str, lifetime: timedelta) -> str:
        check_name(site)
        check_dates(self.authority)
        secret = self.issuer.invite(site, lifetime)
        root = self.authority.chain[-1].public_bytes(Encoding.DER)
        address, enrolment = self.settings.address, self.settings.enrolment
        return Token(address, enrolment, secret, root, site, self.file_keys.public).encode()

    def revoke(self, site: str) -> None:
        if not self.roster.remove(site, "revoked"):
            raise InputError(f"There is no site called {site}. `mhdc coordinator status` lists the names.")

    @property
    def is_served(self) -> bool:
        return self._listening is not None or self._listener.is_held()

    def claim_service(self) -> None:
        """Raise if another `mhdc coordinator serve` uses this folder, and keep others out from now on."""
        lock = Lock(self.folder / "locks" / "service")
        if not lock.acquire():
            raise FederationError(
                f"A coordinator is already serving from {self.folder}, so its port at {self.settings.bind} "
                "is in use. Leave it running, or stop it first."
            )
        self.callback(lock.release)

    def listen(self) -> bool:
        """Start to serve, unless another process does. Returns whether this one is serving."""
        if self._listening is None and self._listener.acquire(0):
            with ExitStack() as stack:
                stack.callback(self._listener.release)
                check_dates(self.authority)
                check_handshakes(self.authority, self.settings.hosts)
                self.roster.note_all_absent()
                stack.enter_context(serve(Handlers(self.database, self.issuer), self.settings.bind))
                stack.enter_context(serve_enrolment(self.issuer, self.settings.enrolment_bind))
                self._listening = stack.pop_all()
            _log.info("Serving at %s, and enrolling at %s.", self.settings.bind, self.settings.enrolment_bind)
        return self._listening is not None

    def stop_listening(self) -> None:
        if self._listening is not None:
            self._listening.close()
            self._listening = None

"""A site's place in a network: joining, testing the connection, and leaving."""

import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile
from mhdc_core.data.tables.paths import Paths, entries, matches
from mhdc_core.errors import Error, FederationError, InputError
from mhdc_core.study.site_keys import overlaid
from mhdc_core.study.toml_text import require_utf8
from mhdc_core.wording import listing
from mhdc_net import certificates as pki
from mhdc_net.certificates import Credentials
from mhdc_net.files import make_folder, read_file, state_folder, write_private, writing
from mhdc_net.folder import Folder, JoinFile, LeaveFile
from mhdc_net.kept_files import KeptFiles
from mhdc_net.protocol import format_time, one_line
from mhdc_net.sealing import FileKeys
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.tokens import Token
from mhdc_site.client import file_link
from mhdc_site.client.calls import REJOIN, call_once
from mhdc_site.client.file_link import FileLink, works_by_files
from mhdc_site.client.records import Records
from mhdc_site.policy import Policy
from mhdc_site.state import SETTINGS, Settings, load_settings, update_address, write_settings

_DETECTED = ReadOptions()


def join(
    given: Path | None,
    text: str,
    data: Path | Sequence[Path],
    policy: str | None = None,
    via: Path | None = None,
    read: ReadOptions = _DETECTED,
) -> Settings:
    """Enrol with a token. The local checks come before it is spent, and a failed join can be repeated.

    With `via`, the enrolment is left in that folder as a file. That can be repeated until a request has come.
    """
    token, folder = Token.decode(text), state_folder(given, "site")
    if via is not None and not token.file_keys:
        raise InputError(
            "This token is too old for --via. Ask the analyst to upgrade mhdc, and for a new one."
        )
    is_linked = works_by_files(folder) and (via is None or FileLink.load(folder).number > 0)
    if is_linked or os.path.lexists(folder / pki.CERTIFICATE):
        raise InputError(
            f"A site has already joined from {folder}, and its key is never overwritten. "
            "Run `mhdc site leave` first, or name another folder with --state."
        )
    file = SiteFile(_data_paths([data] if isinstance(data, Path) else data), read)
    named = Policy.named(Policy.name if policy is None else policy)
    returning = os.path.lexists(folder / SETTINGS)
    if returning:
        kept = load_settings(folder)
        if policy is not None and kept.policy.name != policy:
            raise InputError(
                f"{folder / SETTINGS} is kept from before, and its policy is {kept.policy.describe()}. "
                "Join without --policy, or change [policy] there first."
            )
        earlier = kept.file
        if _resolved(earlier) != _resolved(file):
            raise InputError(
                f"{folder / SETTINGS} is kept from before, and names {listing(entries(earlier.path), 5)}. "
                "Give that file, or change the settings first."
            )
        if overlaid(earlier, file).read != earlier.read:
            raise InputError(
                f"{folder / SETTINGS} is kept from before, and reads the file in another way. "
                "Join without --table and --long, or change read under [data] there first."
            )
        file = earlier
    columns = FileTable("This site", file).headers()
    root = x509.load_der_x509_certificate(token.root)
    if not root.not_valid_before_utc.timestamp() <= time.time() <= root.not_valid_after_utc.timestamp():
        raise FederationError(
            f"The token's certificate is valid from {root.not_valid_before_utc:%F %R} UTC, and this "
            f"computer's clock says {format_time(time.time())}. "
            "Correct the clock, then use the same token again."
        )

    make_folder(folder)
    key = _own_key(folder / pki.KEY)

    def keep_settings(name: str) -> None:
        if returning:
            update_address(folder, name, token.address)
        else:
            write_settings(folder, name, token.address, file, columns, named.name)

    if via is not None:
        _send(
            via,
            FileKeys(key),
            one_line(token.site),
            token.file_keys,
            JoinFile(token.secret, pki.signing_request(key)),
        )
        keep_settings(one_line(token.site))
        FileLink(file_link.FORMAT, token.file_keys).save(folder)
        return load_settings(folder)
    anonymous = Credentials(pki.certificates_pem(root), b"", b"")
    request = calls.JoinRequest(
        secret=token.secret, signing_request=pki.signing_request(key), time=time.time()
    )
    grant = call_once(token.enrolment, anonymous, "this site", "Join", request)
    name = one_line(grant.site)
    replace(anonymous, certificate=grant.certificate, key=pki.key_pem(key)).check(name, "join again")
    keep_settings(name)
    write_private(folder / pki.AUTHORITY, anonymous.authority, replace=True)
    # Last, since it marks the join as complete.
    write_private(folder / pki.CERTIFICATE, grant.certificate)
    return load_settings(folder)


def _data_paths(given: Sequence[Path]) -> Paths:
    # A link must stay one, since it may be moved on.
    paths = tuple(require_utf8(os.path.abspath(path), "The path") for path in given)  # noqa: PTH100
    for path in paths:
        if not any(map(os.path.isfile, matches(path))):
            raise InputError(f"There is no file {path}. Give this site's data as --file.")
    return paths if paths[1:] else paths[0]


def _resolved(file: SiteFile) -> set[Path]:
    return {Path(path).resolve() for path in entries(file.path)}


def is_member(settings: Settings) -> bool:
    return os.path.lexists(settings.folder / pki.CERTIFICATE) or works_by_files(settings.folder)


def require_membership(settings: Settings) -> None:
    if not is_member(settings):
        raise FederationError(
            f"{settings.name} has left its network, or has no certificate in {settings.folder}. "
            "Ask the analyst for a token, and run `mhdc site join`."
        )


def own_credentials(settings: Settings) -> Credentials:
    require_membership(settings)
    if works_by_files(settings.folder):
        raise InputError(f"{settings.name} joined by files, and opens no connection. Add --via FOLDER.")
    credentials = Credentials.load(settings.folder)
    credentials.check(settings.name, REJOIN)
    return credentials


def file_keys(settings: Settings) -> FileKeys:
    require_membership(settings)
    if not works_by_files(settings.folder):
        raise InputError(
            f"{settings.name} joined by a connection, and takes no files. To work by files, run "
            "`mhdc site leave`, and join with a new token and --via."
        )
    # Or else a missing key would be made anew.
    read_file(settings.folder / pki.KEY)
    return FileKeys(_own_key(settings.folder / pki.KEY))


def _send(via: Path, keys: FileKeys, name: str, coordinator: bytes, contents: JoinFile | LeaveFile) -> None:
    folder = Folder(via, keys, lambda _: None)
    folder.create()
    folder.write(name, coordinator, contents)


def keep_certificate(settings: Settings, certificate: bytes) -> None:
    require_membership(settings)
    write_private(settings.folder / pki.CERTIFICATE, certificate, replace=True)


def greet(settings: Settings) -> tuple[str, float]:
    """The name by which the coordinator knows this site, and how many seconds this clock is ahead of its."""
    credentials = own_credentials(settings)
    records = Records(settings.control(), credentials.key)
    with records.noting_removal():
        greeting = call_once(settings.coordinator, credentials, settings.name, "Greet", records.offer())
    records.take(greeting.records)
    records.require_compared()
    return one_line(greeting.site), time.time() - greeting.time


def leave(settings: Settings, via: Path | None = None) -> Error | None:
    """Delete the key, whatever the coordinator says. Returns why it could not be told, if so."""
    require_membership(settings)
    if via is not None:
        _send(
            via, file_keys(settings), settings.name, FileLink.load(settings.folder).coordinator, LeaveFile()
        )
    if works_by_files(settings.folder):
        for name in (pki.KEY, file_link.FILE):
            with writing(settings.folder / name):
                (settings.folder / name).unlink(missing_ok=True)
        KeptFiles(settings.folder).remove_all()
        return None if via else FederationError("This site works by files, and was given no --via FOLDER.")
    try:
        try:
            credentials = own_credentials(settings)
        finally:
            # Before the call, so that a running agent knows why it is turned away.
            for name in (pki.KEY, pki.AUTHORITY, pki.CERTIFICATE):
                with writing(settings.folder / name):
                    (settings.folder / name).unlink(missing_ok=True)
            KeptFiles(settings.folder).remove_all()
        call_once(settings.coordinator, credentials, settings.name, "Leave", calls.Empty())
    except Error as error:
        if is_member(settings):
            raise
        return error
    return None


def _own_key(path: Path) -> ec.EllipticCurvePrivateKey:
    """The site's key. It is stored before use, so that a join whose answer was lost can be repeated."""
    if not os.path.lexists(path):
        write_private(path, pki.key_pem(pki.new_key()))
    try:
        key = load_pem_private_key(read_file(path), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path} is not a key of mhdc's, and is never overwritten. Move it away first.")
    return key

"""The coordinator's settings file, and the addresses in it."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated

import msgspec

from mhdc_core.errors import InputError
from mhdc_core.study import toml_text
from mhdc_net.files import read_settings

FORMAT = 1
SETTINGS = "coordinator.toml"

_Port = Annotated[int, msgspec.Meta(ge=1, le=65535)]
_HOST_NAME = re.compile(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*")


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Sites dial `address`, and enrol at `enrol_port` of its host. The coordinator listens at `bind`."""

    address: str
    enrol_port: _Port
    bind: str
    bind_enrol_port: _Port
    other_names: tuple[str, ...] = ()
    certificate_days: Annotated[float, msgspec.Meta(gt=0, le=3650)] = 365

    @staticmethod
    def choose(address: str, bind: str | None, enrol_port: int | None, names: list[str]) -> "Settings":
        """`bind` may lack a port. By default it is every interface, unless sites dial this computer alone."""
        host, port = split_address(address)
        if bind is None:
            bind = host if all(map(_is_loopback, (host, *names))) else "::"
        bind_host, bind_port = split_address(bind, port)
        enrolment = port + 1 if enrol_port is None else enrol_port
        # Behind a gateway that forwards to other ports, enrolment is still on the next one.
        inner = enrolment if bind_port == port else bind_port + 1
        return Settings(
            join_address(host, port), enrolment, join_address(bind_host, bind_port), inner, tuple(names)
        ).checked()

    @staticmethod
    def load(path: Path) -> "Settings":
        keys = read_settings(path, FORMAT)
        try:
            return msgspec.convert(keys, Settings).checked()
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"{path} cannot be used: {str(error).rstrip('.')}. Correct it.") from None

    def checked(self) -> "Settings":
        for host in self.hosts:
            if (ip := _ip(host)) is not None and ip.is_unspecified:
                raise InputError(f"No site can dial {host}. Give this computer's name, and {host} as --bind.")
        for address, port in ((self.address, self.enrol_port), (self.bind, self.bind_enrol_port)):
            if not 0 < port < 65536 or port == split_address(address)[1]:
                raise InputError("Enrolment needs a port of its own, from 1 to 65535. Give --enrol-port.")
        return self

    @property
    def hosts(self) -> list[str]:
        """Every name under which the coordinator's certificate is good."""
        return list(dict.fromkeys([split_address(self.address)[0], *map(_check_host, self.other_names)]))

    @property
    def enrolment(self) -> str:
        return join_address(split_address(self.address)[0], self.enrol_port)

    @property
    def enrolment_bind(self) -> str:
        return join_address(split_address(self.bind)[0], self.bind_enrol_port)

    def text(self) -> str:
        return f"""\
# The coordinator's settings. Restart `mhdc coordinator serve` after a change.
format = {FORMAT}

# What sites dial, and the port at which they enrol. Tokens carry both.
address = {toml_text.string(self.address)}
enrol_port = {self.enrol_port}
# Further names or IP addresses by which a site may dial this computer.
other_names = [{", ".join(map(toml_text.string, self.other_names))}]

# Where this computer listens for each. [::] is every interface.
bind = {toml_text.string(self.bind)}
bind_enrol_port = {self.bind_enrol_port}

# Certificates last this long, and are renewed after a third of it.
certificate_days = {self.certificate_days:g}
"""


def split_address(address: str, default_port: int | None = None) -> tuple[str, int]:
    if default_port is not None and (":" not in address or _ip(address.strip("[]"))):
        return _check_host(address), default_port
    host, _, port = address.rpartition(":")
    bare_ipv6 = ":" in host and not host.startswith("[")
    if not (host and re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536) or bare_ipv6:
        raise InputError(
            f"{toml_text.string(address)} is not an address. Write HOST:PORT, as in stats.example.org:7443."
        )
    return _check_host(host), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _check_host(host: str) -> str:
    if (ip := _ip(host.strip("[]"))) is not None:
        return str(ip)
    try:
        name = host.removesuffix(".").encode("idna").decode()
    except UnicodeError:
        name = ""
    if not _HOST_NAME.fullmatch(name) or len(name) > 253:
        raise InputError(
            f"{toml_text.string(host)} is not a host's name or IP address. Give one like stats.example.org."
        )
    return name


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    return host == "localhost" or ((ip := _ip(host)) is not None and ip.is_loopback)

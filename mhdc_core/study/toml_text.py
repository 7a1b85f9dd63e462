"""TOML text in which a user's names stay names."""

import re
import textwrap
from collections.abc import Mapping, Sequence

from mhdc_core.errors import InputError
from mhdc_core.wording import as_unicode

_WIDTH = 100
_BARE = re.compile(r"[A-Za-z0-9_-]+")


def _escaped(letter: str) -> str:
    if letter.isprintable():
        return letter
    return f"\\u{ord(letter):04X}" if ord(letter) < 0x10000 else f"\\U{ord(letter):08X}"


def require_utf8(text: str, what: str) -> str:
    if as_unicode(text) != text:
        raise InputError(f"{what} {text!a} is not UTF-8 text, so a TOML file cannot hold it. Change it.")
    return text


def string(text: str) -> str:
    return '"' + "".join(map(_escaped, text.replace("\\", "\\\\").replace('"', '\\"'))) + '"'


def key(name: str) -> str:
    return name if _BARE.fullmatch(name) else string(name)


def inline(value: object) -> str:
    """Text, a whole number, or a list or table of such, on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key(name)} = {inline(each)}" for name, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return string(value) if isinstance(value, str) else str(value)


def array(name: str, texts: Sequence[str]) -> list[str]:
    """`name = [...]`, on several lines if it is long."""
    items = [string(text) for text in texts]
    if len(line := f"{name} = [{', '.join(items)}]") <= _WIDTH:
        return [line]
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) + 5 > _WIDTH:
            lines.append("")
        lines[-1] += f" {item},"
    return [f"{name} = [", *(f"   {line}" for line in lines), "]"]


def comment(text: str, bullet: str = "") -> list[str]:
    """Whatever the text holds, every line of it is a comment."""
    return textwrap.wrap(
        "".join(map(_escaped, text)),
        _WIDTH,
        initial_indent=f"# {bullet}",
        subsequent_indent=f"# {' ' * len(bullet)}",
        break_on_hyphens=False,
        break_long_words=False,
    )


def switched_off(*lines: str) -> list[str]:
    """Lines of TOML that take effect once their # is removed."""
    return [f"# {line}" for line in lines]

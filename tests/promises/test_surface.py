"""The public surface. A line of surface.txt may gain an optional argument or a flag, but never lose one."""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer

import mhdc
from mhdc._calibrate import Calibration
from mhdc._cli.commands import app
from mhdc._result.contrast import Contrast
from mhdc_core.stats.inference.estimates import Agreement, Driver
from tests.paths import ROOT


def signature(function):
    given = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in given.parameters.values() if p.name != "self"]
    return str(given.replace(parameters=bare, return_annotation=given.empty))


def python_surface():
    for thing in [*(getattr(mhdc, name) for name in mhdc.__all__), Calibration, Contrast, Agreement, Driver]:
        name = thing.__name__
        if not inspect.isclass(thing):
            yield name + signature(thing)
        elif issubclass(thing, Exception):
            base = next(b.__name__ for b in thing.__mro__[1:] if b.__name__ in (*mhdc.__all__, "Exception"))
            yield f"{name}({base})"
        elif is_dataclass(thing):
            yield f"{name}: {', '.join(field.name for field in fields(thing))}"
        else:
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_"):
                    yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def command_surface(command, words):
    names = [p.opts[0] if p.opts[0].startswith("-") else p.name.upper() for p in command.params]
    yield " ".join([*words, *names])
    for name, each in sorted(getattr(command, "commands", {}).items()):
        yield from command_surface(each, [*words, name])


def surface():
    return [*python_surface(), *command_surface(typer.main.get_command(app), ["mhdc"])]


def test_the_surface_is_the_one_that_was_promised():
    assert surface() == Path(__file__).with_name("surface.txt").read_text().splitlines()


def test_every_module_of_the_package_is_private_and_it_ships_its_types():
    names = [path.name for path in (ROOT / "mhdc").iterdir()]
    assert [name for name in names if not name.startswith("_")] == ["py.typed"]


def test_the_manual_names_every_public_name_and_flag():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = {*mhdc.__all__, *(name for name in dir(mhdc.Result) if not name.startswith("_"))}
    flags = {word for line in surface() for word in line.split() if word.startswith("--")}
    assert [name for name in sorted(names | flags) if name not in manual] == []

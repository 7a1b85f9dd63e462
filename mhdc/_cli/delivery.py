"""How a command hands over a result: on standard output, and in `--out`."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mhdc._output import check_output, write_output

_FILES = ("result.json",)


def prepare(out: Path | None, inputs: Iterable[Path]) -> None:
    if out is not None:
        check_output(out, _FILES, inputs)


def to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def deliver(document: dict[str, Any], as_json: bool, out: Path | None, postscript: str = "") -> None:
    """Print first, so that the estimates are not lost if the files cannot be written."""
    from mhdc._result.summary import describe_warnings, summarise

    if as_json:
        sys.stdout.write(to_json(document))
    else:
        print("\n\n".join(filter(None, [summarise(document, with_warnings=False), postscript])))
    sys.stdout.flush()
    if document["warnings"]:
        print(f"\n{describe_warnings(document)}", file=sys.stderr)
    if out is not None:
        write_output(out, {"result.json": to_json(document)})
        print(f"Wrote {', '.join(_FILES)} in {out}", file=sys.stderr)

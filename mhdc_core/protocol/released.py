"""The adapter for agents of the first release, which give their reasons as prose alone.

This is the only place where a message's text decides anything. The texts here are those agents', so they
stay as they are when today's are reworded.
"""

from dataclasses import replace

from mhdc_core.errors import DataFileError, FileChangedError
from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause


def with_cause(answer: m.Answer, response: str) -> m.Answer:
    """The answer, with the cause that its text implies if it states none."""
    if isinstance(answer, m.Refusal) and answer.cause is None:
        return replace(answer, cause=_cause_in(answer.reason, response))
    if isinstance(answer, m.SourceProfile) and answer.failure and answer.cause is None:
        return replace(answer, cause=_cause_in(answer.failure, response))
    return answer


def error_kind(kind: str, message: str) -> str:
    """The name of the class that a site's failure has today."""
    if kind == "InputError" and (" cannot open its data file: " in message or ": its file " in message):
        return DataFileError.__name__
    changed = kind == "FederationError" and "file changed while the study was running" in message
    return FileChangedError.__name__ if changed else kind


def _cause_in(text: str, response: str) -> Cause:
    if text.startswith((f"{response} has a cell", f"{response} by ")):
        return Cause.SMALL_RESPONSE_CELL
    if text == f"its response {response} is constant":
        return Cause.CONSTANT_RESPONSE
    return Cause.SEPARATION if "(separation)" in text else Cause.OTHER

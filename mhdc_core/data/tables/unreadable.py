"""A fault of a file, found before it is known which site is asking."""

from mhdc_core.errors import DataFileError
from mhdc_core.wording import excerpt


class UnreadableError(Exception):
    """`problem` and `advice` may leave the site. `where` and `quoted` may not."""

    def __init__(self, problem: str, advice: str, where: str = "", quoted: str | None = None) -> None:
        super().__init__(problem)
        self._problem, self._advice = problem, advice
        self._detail = (f" at {where}" if where else "") + ("" if quoted is None else f" ({excerpt(quoted)})")

    def at(self, site: str, path: str) -> DataFileError:
        return DataFileError(
            f"{site}: {path} {self._problem}{self._detail}. {self._advice}",
            shareable=f"{site}: its file {self._problem}. {self._advice}",
        )


def no_rows(where: str = "") -> UnreadableError:
    return UnreadableError("has no rows under its header", "Export the data again.", where)


def damaged(kind: str, where: str = "") -> UnreadableError:
    return UnreadableError(f"is cut off or damaged {kind}", "Copy or export it again.", where)

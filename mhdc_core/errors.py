"""The one family of errors. Each message names the cause and the way out."""

# Ends the shareable form of a message that leaves out which rows, or how many.
DETAILS_AT_SITE = "`mhdc fit` on the site's file says where."


class Error(Exception):
    """Base of every error that mhdc raises on purpose.

    `shareable` is the message as it may leave a site: pass one whenever the message quotes a cell,
    or gives a line number or a count of rows. A formula can be written to fail on the rows that it seeks.
    """

    exit_status = 2

    def __init__(self, message: str, shareable: str | None = None) -> None:
        super().__init__(message)
        self.shareable = message if shareable is None else shareable


class InputError(Error):
    """A study, a file or an argument cannot be used as it is."""


class DataFileError(InputError):
    """A site's file is missing, damaged or half-written, so that no study could read it."""


class EstimationError(Error):
    """The input is well formed, but no valid estimate exists."""

    exit_status = 3


class SolverError(EstimationError):
    """A solver stopped without an answer."""


class InfeasibleError(SolverError):
    """The objective falls without bound: the constraints cannot be met."""


class FederationError(Error):
    """A site or the link to it failed."""

    exit_status = 4


class FileChangedError(FederationError):
    """A site's file changed during a run, so its earlier answers are of no use."""

"""A station's agent, put together from its state folder."""

import logging
from collections.abc import Callable
from functools import partial

from mhdc_core.data.tables import FileTable
from mhdc_core.errors import Error, FederationError
from mhdc_site.client.agent import run_agent
from mhdc_site.client.connection import Connection
from mhdc_site.client.membership import is_member, keep_certificate, own_credentials, require_membership
from mhdc_site.site_data import FileSiteData
from mhdc_site.state import Settings
from mhdc_site.warmup import warm_up
from mhdc_site.worker import Worker

_log = logging.getLogger(__name__)


def serve(settings: Settings, on_stop: Callable[[Callable[[], None]], None]) -> None:
    """Serve tasks until the function that `on_stop` is given is called. It dials once it is ready to work."""
    name, keep = settings.name, partial(keep_certificate, settings)
    connection = Connection(name, settings.coordinator, own_credentials(settings), keep=keep)
    worker = Worker(name, FileSiteData(name, settings.file), settings.control())
    on_stop(connection.close)
    try:
        FileTable(name, settings.file).headers()
    except Error as error:
        # Its disk may be mounted later.
        _log.warning("%s", error.shareable)
    _log.info("Preparing the solver. The first time, that can take a minute.")
    warm_up()
    _log.info("%s is ready, and takes tasks from %s.", name, settings.coordinator)
    try:
        # A site that has left sends nothing more, even if the coordinator could not be told.
        run_agent(connection, worker, partial(require_membership, settings))
    except FederationError:
        if is_member(settings):
            raise
        _log.info("%s has left the network, so its agent stops.", name)

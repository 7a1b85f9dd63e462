"""A station's agent, put together from its state folder."""

import logging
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


class Service:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        credentials = own_credentials(settings)
        self._worker = Worker(settings.name, FileSiteData(settings.name, settings.file), settings.gate())
        keep = partial(keep_certificate, settings)
        self._link = Connection(settings.name, settings.coordinator, credentials, keep=keep)

    def run(self) -> None:
        """Serve tasks until `stop`. The agent dials only once it is ready to work."""
        settings = self._settings
        try:
            FileTable(settings.name, settings.file).headers()
        except Error as error:
            # Its disk may be mounted later.
            _log.warning("%s", error.shareable)
        _log.info("Preparing the solver. The first time, that can take a minute.")
        warm_up()
        _log.info("%s is ready, and takes tasks from %s.", settings.name, settings.coordinator)
        try:
            # A site that has left sends nothing more, even if the coordinator could not be told.
            run_agent(self._link, self._worker, partial(require_membership, settings))
        except FederationError:
            if is_member(settings):
                raise
            _log.info("%s has left the network, so its agent stops.", settings.name)

    def stop(self) -> None:
        self._link.close()

"""A source's process in a rehearsal: `python -m mhdc_site.rehearsal FOLDER`.

It reads its orders as one line of JSON on standard input, and lives until that pipe closes, which it
does however the parent ends. FOLDER is the rehearsal's temporary folder.
"""

import json
import os
import queue
import shutil
import sys
import threading
from pathlib import Path


def _follow_parent(folder: Path, orders: "queue.Queue[bytes]") -> None:
    # Unbuffered, since a thread that holds sys.stdin's lock aborts the interpreter as it exits.
    with open(0, "rb", buffering=0) as pipe:
        if (line := pipe.readline()).endswith(b"\n"):
            orders.put(line)
            pipe.read()
    # A parent that can tidy up kills this process first, so this one could not.
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(folder: Path) -> None:
    inbox: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_follow_parent, args=(folder, inbox), daemon=True).start()

    # These take a while, during which the parent is watched already and gets the orders ready.
    from mhdc_site.compiling import start_numba, take_turns_to_compile

    start_numba()

    import msgspec

    from mhdc_core.data.tables import SiteFile
    from mhdc_net.certificates import Credentials
    from mhdc_site.client.agent import run_agent
    from mhdc_site.client.connection import Connection
    from mhdc_site.policy import Gate, Policy
    from mhdc_site.site_data import FileSiteData
    from mhdc_site.worker import Worker

    take_turns_to_compile(folder / "compiling.lock")
    orders = json.loads(inbox.get())
    site = orders["site"]
    file = msgspec.convert(orders["file"], SiteFile)
    link = Connection(site, orders["address"], Credentials.load(Path(orders["credentials"])), direct=True)
    gate = Gate(Path(orders["credentials"]).with_suffix(".state"), site, orders["address"], Policy)
    run_agent(link, Worker(site, FileSiteData(site, file), gate))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

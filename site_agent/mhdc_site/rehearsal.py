"""A source's process in a rehearsal: `python -m mhdc_site.rehearsal FOLDER`.

It reads its settings as one line of JSON on standard input, and lives until that pipe closes, which it
does however the parent ends. FOLDER is the rehearsal's temporary folder.
"""

import json
import os
import queue
import shutil
import sys
import threading
from dataclasses import replace
from pathlib import Path


def _watch_parent(folder: Path, settings: "queue.Queue[bytes]") -> None:
    # Unbuffered, since a thread that holds sys.stdin's lock aborts the interpreter as it exits.
    with open(0, "rb", buffering=0) as pipe:
        if (line := pipe.readline()).endswith(b"\n"):
            settings.put(line)
            pipe.read()
    # A parent that can tidy up kills this process first, so this one could not.
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(folder: Path) -> None:
    inbox: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_watch_parent, args=(folder, inbox), daemon=True).start()

    # These take a while, during which the parent is watched already and gets the settings ready.
    from mhdc_site.compiling import share_compiler_lock, start_numba

    start_numba()

    import msgspec

    from mhdc_core.data.tables import SiteFile
    from mhdc_net.certificates import Credentials
    from mhdc_site.client.agent import run_agent
    from mhdc_site.client.connection import Connection
    from mhdc_site.policy import Policy, ReleaseControl
    from mhdc_site.site_data import FileSiteData
    from mhdc_site.worker import Worker

    share_compiler_lock(folder / "compiling.lock")
    settings = json.loads(inbox.get())
    site, address, keys = settings["site"], settings["address"], Path(settings["credentials"])
    file = msgspec.convert(settings["file"], SiteFile)
    connection = Connection(site, address, Credentials.load(keys), direct=True)
    policy = replace(Policy.named(settings["policy"]), manual_approval=False)
    control = ReleaseControl(keys.with_suffix(".state"), site, address, lambda: policy)
    run_agent(connection, Worker(site, FileSiteData(site, file), control, copies=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

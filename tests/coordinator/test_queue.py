"""The state file, and how replies get into it."""

import hashlib
import sqlite3
from contextlib import closing

import pytest

from mhdc_coordinator.server.handlers import Caller
from mhdc_coordinator.state.database import FORMAT, Database
from mhdc_coordinator.state.locks import Lock
from mhdc_coordinator.state.queue import Queue
from mhdc_core.errors import FederationError
from mhdc_net.protocol import PAYLOAD_BYTES
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.tasks import Reply
from mhdc_site.policy import Ledger


@pytest.fixture
def task(loopback):
    loopback.queue.open_run("run")
    return loopback.queue.submit("run", {"A": b"task"})["A"]


def post(handlers, task, whole, start, stop, total=None):
    chunk = calls.Chunk(total=total or len(whole), offset=start, data=whole[start:stop])
    request = calls.PostReplyRequest(task_id=task, chunk=chunk, digest=hashlib.sha256(whole).digest())
    return handlers.post_reply(Caller("A", print), request).received


def stored(loopback, task):
    with closing(Database(loopback.path)) as database:
        return Queue(database).await_replies("run", [task], 0).get(task)


def test_a_reply_is_stored_when_acknowledged_and_a_second_is_harmless(loopback, task):
    connection = loopback.connection("A")
    for payload in (b"first", b"second"):
        connection.post_reply(task, payload)
        assert stored(loopback, task) == b"first"


def test_chunks_may_be_repeated_and_a_restarted_server_asks_for_them_again(loopback, task):
    handlers = loopback.handlers()
    assert [post(handlers, task, b"abcdef", start, start + 2) for start in (0, 2, 2)] == [2, 4, 4]
    handlers = loopback.handlers()
    assert post(handlers, task, b"abcdef", 4, 6) == 0
    assert post(handlers, task, b"uvwxyz", 0, 2) == 2
    assert post(handlers, task, b"abcdef", 2, 6) == 0
    assert stored(loopback, task) is None
    assert post(handlers, task, b"abcdef", 0, 6) == 6
    assert stored(loopback, task) == b"abcdef"


@pytest.mark.parametrize(
    ("total", "complaint"), [(PAYLOAD_BYTES + 1, "limit of 256 MiB"), (2, "size and digest")]
)
def test_a_reply_of_the_wrong_size_is_refused_at_its_first_chunk(loopback, task, total, complaint):
    post(loopback.handlers(), task, b"abc", 0, 3, total)
    assert complaint in Reply.decode(stored(loopback, task)).failure.message


def test_a_closed_run_is_not_handed_out_and_agents_are_told(loopback, task):
    loopback.queue.close_run("run")
    loopback.queue.open_run("next")
    loopback.queue.submit("next", {"A": b"later"})
    delivery = loopback.connection("A").next_task(["run", "next"])
    assert (delivery.payload, delivery.closed_runs) == (b"later", ("run",))


def newer(path):
    Database(path).close()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA user_version = {FORMAT + 1}")


def foreign(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE accounts (id)")


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (newer, f"has format {FORMAT + 1}"),
        (foreign, "not a coordinator's state"),
        (lambda path: path.write_bytes(b"damaged" * 1000), "not a database"),
    ],
)
def test_a_file_that_cannot_be_used_is_reported_and_left_alone(tmp_path, make, complaint):
    make(path := tmp_path / "state.sqlite")
    before = path.read_bytes()
    with pytest.raises(FederationError, match=complaint):
        Database(path)
    assert path.read_bytes() == before


def test_sqlite_gets_its_options_by_keyword_as_python_3_15_demands(tmp_path, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path, /, **options: connect(path, **options))
    with closing(Database(tmp_path / "state.sqlite")) as database:
        assert Queue(database).awaited("run") == {}
    assert Ledger(tmp_path).entries() == []
    lock = Lock(tmp_path / "lock")
    assert lock.acquire()
    assert lock.is_held()
    lock.release()

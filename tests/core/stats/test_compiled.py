"""The cache of machine code saves time, and its faults cost only time."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from mhdc_core.stats.solver.compiled import compiled\n@compiled\ndef scale(x): return {} * x\n"
DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "zeroed inside": lambda content: content[:150] + bytes(len(content[150:900])) + content[900:],
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """scale(1) as a new process would compute it, and whether its code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE.format(2))

    def run():
        scale = runpy.run_path(str(tmp_path / "loop.py"), run_name="tests.paths")["scale"]
        return scale(1.0), bool(scale.stats.cache_hits)

    return run


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(call, tmp_path, ending, damage):
    call()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [call(), call()] == [(2, False), (2, True)]


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failed_save_neither_stops_the_work_nor_revives_older_code(call, tmp_path, monkeypatch, step, code):
    def fail(*_):
        raise OSError(code, "cannot write")

    call()
    (tmp_path / "loop.py").write_text(SOURCE.format(30))
    monkeypatch.setattr(IndexDataCacheFile, step, fail)
    assert [call(), call()] == [(30, False), (30, False)]


def test_nowhere_to_write(call, monkeypatch):
    def fail(_):
        raise OSError(errno.EROFS, "cannot write")

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", fail)
    assert [call(), call()] == [(2, False), (2, False)]

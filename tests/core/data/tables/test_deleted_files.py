import gc
import weakref

from mhdc_core.data.tables.file_cache import opened
from mhdc_core.data.tables.options import ReadOptions


def test_a_file_that_was_deleted_is_not_kept_in_memory(tmp_path):
    def reader(name):
        (tmp_path / name).write_text("x,y\n1,2\n3,4\n")
        return weakref.ref(opened(tmp_path / name, ReadOptions()).reader)

    deleted, lasting = reader("a.csv"), reader("b.csv")
    (tmp_path / "a.csv").unlink()
    reader("c.csv")
    gc.collect()
    assert deleted() is None and lasting() is not None

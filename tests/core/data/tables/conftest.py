import pytest

from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile


@pytest.fixture
def saved(tmp_path):
    def save(content, columns=None, missing=(), rows=None, **read):
        path = tmp_path / "site [1].csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return FileTable("North", SiteFile(str(path), ReadOptions(**read), columns or {}, missing, rows=rows))

    return save

import pytest

from tmf.io.traces.reading import read_trace


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, saved_as="utf-8", **options):
        (tmp_path / "trace.dat").write_bytes(text.encode(saved_as))
        return read_trace(tmp_path / "trace.dat", **options)

    return write_and_read

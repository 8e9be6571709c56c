import pytest

from batt_env.io import read_meter


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8", newline="\n", **options):
        """`content` is lines, or bytes."""
        if not isinstance(content, bytes):
            content = (newline.join(content) + newline).encode(encoding)
        (tmp_path / "meter.csv").write_bytes(content)
        return read_meter(tmp_path / "meter.csv", **options)

    return write_and_read

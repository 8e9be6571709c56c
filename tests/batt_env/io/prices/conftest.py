import pytest

from batt_env.io import read_prices


@pytest.fixture
def write(tmp_path):
    def write_lines(lines, name="prices.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write_lines


@pytest.fixture
def read(write):
    return lambda lines, **options: read_prices(write(lines), **options)

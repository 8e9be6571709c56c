import json

import pytest

from batt_env import load_scenario
from batt_env.io import read_tariff

TYPED = 'format_version = 1\nname = "{}"\nenergy = [{{price_per_kwh = 0.1}}]\n'


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("料金表", "cp932"),
        ("表", "cp932"),
        ("ソーラー", "cp932"),
        ("東京電力", "cp932"),
        ("Prélèvement l’été", "cp1252"),
    ],
)
def test_a_name_in_a_code_page_is_read(tmp_path, name, encoding):
    (tmp_path / "tariff.toml").write_text(TYPED.format(name), encoding)
    assert read_tariff(tmp_path / "tariff.toml").name == name
    fields = json.loads(load_scenario("phoenix_day").replace(name=name).to_json())
    (tmp_path / "site.json").write_text(json.dumps(fields, ensure_ascii=False), encoding)
    assert load_scenario(tmp_path / "site.json").name == name


def test_another_code_page_with_such_a_byte_is_named_as_the_cause(tmp_path):
    (tmp_path / "tariff.toml").write_text(TYPED.format("功率"), "big5")
    with pytest.raises(ValueError, match="code page; save it as UTF-8"):
        read_tariff(tmp_path / "tariff.toml")

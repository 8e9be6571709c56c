from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_package_holds_more_than_fourteen_modules():
    packages = ("batt_env", "dp_baseline", "agents", "experiments")
    counts = Counter(path.parent for package in packages for path in (ROOT / package).rglob("*.py"))
    assert max(counts.values()) <= 14, counts.most_common(1)

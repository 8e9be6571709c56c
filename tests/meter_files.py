"""One home's import and export, across both of a year's clock changes, for writing in many forms."""

import numpy as np
import pandas as pd

QUARTER = pd.Timedelta("15min")

# Another home, for eight days by the hour. Its peak is 6 kW, from 18:00 on the first.
HOURS = pd.date_range("2024-07-08", periods=8 * 24, freq="h")
LOAD_KW = np.where(np.arange(len(HOURS)) == 18, 6, np.random.default_rng(0).integers(40, 160, len(HOURS)) / 100)
SOLAR_KW = (3 * np.sin((HOURS.hour.to_numpy() - 6) * np.pi / 12)).clip(0).round(2)
NET_KW = (LOAD_KW - SOLAR_KW).round(2)


def hourly(columns):
    return pd.DataFrame(columns, HOURS).round(3).to_csv(index_label="time").splitlines()


def home(zone="Europe/Brussels", first="2023-03-20", last="2023-11-08", step=QUARTER):
    """Energies in kWh by interval start. Import is high from 18:00, and export flows round noon."""
    starts = pd.date_range(first, last, freq=step, tz=zone, inclusive="left")
    rng = np.random.default_rng(0)
    sunny = (starts.hour >= 10) & (starts.hour < 15) & (rng.random(len(starts)) < 0.8)
    kwh = rng.integers(50, 300, len(starts)) / 1000
    return pd.DataFrame({"import": (kwh + (starts.hour == 18)) * ~sunny, "export": kwh * sunny}, starts).round(3)


def assert_reads_as(meter, energies_kwh, names=None):
    step = pd.Timedelta(minutes=meter.attrs["step_minutes"])
    expected = energies_kwh.tz_localize(None).sort_index(kind="stable") / (step / pd.Timedelta("1h"))
    assert list(meter) == [f"{name}_kw" for name in names or expected]
    assert meter.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(meter, expected, atol=1e-6)

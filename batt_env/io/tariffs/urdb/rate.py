"""One URDB rate as a rate schedule."""

from typing import Any

from batt_env.io.tariffs.rates import RateSchedule
from batt_env.io.tariffs.urdb.demand import demand_rates, ratchet_shares
from batt_env.io.tariffs.urdb.energy import energy_prices
from batt_env.io.tariffs.urdb.fields import number, unwrap
from batt_env.io.tariffs.urdb.remarks import Remarks, general_notes, mentions_ratchet


def parse_urdb(content: Any, label: str | None, power_factor: float | None = None) -> RateSchedule:
    rate = unwrap(content, label)
    if "energyratestructure" not in rate:
        raise ValueError("it is not a URDB rate: it has no energyratestructure")
    remarks = Remarks()
    buy, sell, energy_tiers = energy_prices(rate, power_factor, remarks)
    demand = demand_rates(rate, power_factor, remarks)
    shares = ratchet_shares(rate)
    if not shares.any() and mentions_ratchet(rate):
        remarks.notes.append(
            "its comments mention a ratchet that its fields do not hold; to apply one, give --ratchet-share "
            "and --last-year-peak-kw"
        )
    return RateSchedule(
        name=": ".join(str(rate[key]) for key in ("utility", "name") if key in rate) or "an unnamed URDB rate",
        import_price_per_kwh=buy,
        export_price_per_kwh=sell,
        demand_rates=demand,
        demand_window_minutes=number(rate.get("demandwindow")) or None,
        unmodelled=list(dict.fromkeys(remarks.unmodelled)),
        notes=list(dict.fromkeys(remarks.notes + general_notes(rate))),
        energy_tiers=energy_tiers,
        ratchet_shares=tuple(shares.tolist()),
    )

"""A URDB rate's energy prices, their tiers, and what export earns."""

import math
from itertools import pairwise

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.io.tariffs.energy_tiers import BILLING_DAYS, EnergyTier, EnergyTiers, Ladder
from batt_env.io.tariffs.urdb.demand import kw_per_unit
from batt_env.io.tariffs.urdb.fields import Fields, by_month, number, period_calendar, periods_of, price
from batt_env.io.tariffs.urdb.remarks import Remarks

_NETS_EXPORTS = {"net metering": True, "net billing": False, "buy all": False}  # by how `dgrules` begins


def _sized(tier: Fields, power_factor: float | None, remarks: Remarks) -> EnergyTier:
    """The tier with its own limit alone."""
    if "max" not in tier:
        return EnergyTier(price(tier))
    unit = str(tier.get("unit", "kWh")).strip()
    is_daily = unit.lower().endswith(" daily")
    energy_unit, _, demand_unit = (unit[: -len(" daily")] if is_daily else unit).partition("/")
    size = number(tier["max"]) * (BILLING_DAYS if is_daily else 1)
    if energy_unit.lower() != "kwh" or size < 0:
        raise ValueError(f"an energy tier cannot end at {tier['max']} {unit}")
    if not demand_unit:
        return EnergyTier(price(tier), up_to_kwh=size)
    return EnergyTier(price(tier), up_to_kwh_per_kw=size / kw_per_unit(demand_unit, power_factor, remarks))


def _ladder(period: list[Fields], power_factor: float | None, remarks: Remarks) -> Ladder:
    """Steps in kWh lie within a block in kWh per kW: the one that heads them with no price, or else the next."""
    if len({price(tier) for tier in period}) == 1:
        return (EnergyTier(price(period[0])),)
    tiers = [*(_sized(tier, power_factor, remarks) for tier in period[:-1]), EnergyTier(price(period[-1]))]
    ladder: list[EnergyTier] = []
    heading = None
    for index, (tier, following) in enumerate(pairwise(tiers)):
        if tier.is_block:
            is_heading = tier.price_per_kwh == 0 and math.isfinite(following.up_to_kwh)
            heading = tier if is_heading else None
            ladder += [] if is_heading else [tier]
            continue
        block = heading or next((each for each in tiers[index:] if each.is_block), tier)
        if not block.is_block and math.isinf(tier.up_to_kwh):
            raise ValueError("every energy tier but the last needs a max")
        if math.isfinite(tier.up_to_kwh) and any(each.up_to_kwh_per_kw < block.up_to_kwh_per_kw for each in tiers):
            remarks.unmodelled.append(
                "energy tiers in kWh after a block in kWh per kW (they would count from the month's start, "
                "and may be meant from the block's)"
            )
        ladder.append(tier._replace(up_to_kwh_per_kw=block.up_to_kwh_per_kw))
    for size in ("up_to_kwh", "up_to_kwh_per_kw"):
        limits = [getattr(tier, size) for tier in tiers if math.isfinite(getattr(tier, size))]
        if limits != sorted(limits):
            remarks.unmodelled.append("energy tiers whose limits do not ascend (a lower one would be skipped)")
    return (*ladder, tiers[-1])


def _flag(value: object) -> bool:
    if (text := str(value).lower()) not in ("true", "false", "1", "0"):
        raise ValueError(f"usenetmetering must be true or false, got {value!r}")
    return text in ("true", "1")


def _nets_exports(rate: Fields, has_sell_prices: bool, remarks: Remarks) -> bool:
    """`dgrules` has replaced `usenetmetering`, and either may be there."""
    rules = str(rate.get("dgrules", "")).strip().lower().replace("-", " ")
    answers = {nets for words, nets in _NETS_EXPORTS.items() if rules.startswith(words)}
    if rules and not answers:
        remarks.unmodelled.append(f"the unknown export rule {rate['dgrules']!r} (net billing would apply)")
        answers.add(False)
    if rules.startswith("buy all"):
        remarks.unmodelled.append("buy-all sell-all metering (net billing would apply)")
    if "usenetmetering" in rate:
        answers.add(_flag(rate["usenetmetering"]))
    if len(answers) > 1:
        remarks.unmodelled.append("dgrules and usenetmetering that disagree (net billing would apply)")
    nets = all(answers) if answers else not has_sell_prices
    if nets:
        assumed = "" if answers else "it has no export rule, so net metering is assumed; "
        remarks.notes.append(f"{assumed}a surplus over the whole month is credited in full")
    elif not has_sell_prices:
        remarks.notes.append("it has no net metering and no sell price, so a surplus earns nothing")
    if not nets and "hourly" in rules:
        remarks.notes.append("exports are netted in each step, not in each hour")
    return nets


def energy_prices(
    rate: Fields, power_factor: float | None, remarks: Remarks
) -> tuple[Floats, Floats, EnergyTiers | None]:
    """Calendars of the last tier's import price and of the export price, and the tiers if there are any."""
    periods = periods_of(rate, "energyratestructure")
    calendar = period_calendar(rate, "energy")
    ladders = tuple(_ladder(period, power_factor, remarks) for period in periods)
    if any(not {"rate", "adj"} & tier.keys() for period in periods for tier in period):
        remarks.notes.append("an energy tier has only a sell price, so its energy is taken as free")
    buy = np.array([ladder[-1].price_per_kwh for ladder in ladders])[calendar]
    buy += by_month(rate, "fueladjustmentsmonthly")[:, None, None]
    tiers = EnergyTiers(ladders, calendar) if max(map(len, ladders)) > 1 else None
    sell_prices = [[number(tier["sell"]) for tier in period if "sell" in tier] or [0.0] for period in periods]
    if _nets_exports(rate, any(map(any, sell_prices)), remarks):
        return buy, buy, tiers
    if any(len(set(prices)) > 1 for prices in sell_prices):
        remarks.unmodelled.append("sell prices that differ by tier (the first would apply throughout)")
    return buy, np.array([prices[0] for prices in sell_prices])[calendar], tiers

"""Billing rules: any charge on the draws that a small memory can compute. Give one to gym.make as `billing=`."""

from batt_env.billing.fee import Fee
from batt_env.billing.functions import from_functions, from_objective
from batt_env.billing.peaks import daily_peaks, ratchet, top_peaks

__all__ = ["Fee", "daily_peaks", "from_functions", "from_objective", "ratchet", "top_peaks"]

"""Where each quantity lies in the arrays that the step kernel reads and writes.

Few, flat arrays keep a call from Python near a microsecond.
"""

BLOCK = 256  # environments whose rows fit the first-level cache together

# Rows of `state` (rows, envs). After PEAKS come one running peak for each demand charge, the weather
# variables, as many rows of scratch, and the bill. Rows before the scratch are observed, in this order.
STEP, ENERGY, LOAD, SOLAR, PEAKS = range(5)
BILL = -1
# Under a billing rule, its memory stands for the peaks, and these two come before the bill.
MEMORY, HIGHEST_DRAW = -3, -2

# Rows of `keys` (rows, envs). The last two are scratch. LANE finds an environment's site, as `lanes` describes.
SEED, EPISODE, NOISE_KEY, RECORDING, LANE, SCRATCH = range(6)
KEY_ROWS = 7

# Rows of `outcome` (rows, envs): the reward, then the step's info.
INFO_NAMES = ("battery_kw", "grid_kw", "load_kw", "solar_kw", "energy_kwh", "peak_kw", "bill")
REWARD, OUT_BATTERY, OUT_GRID, OUT_LOAD, OUT_SOLAR, OUT_ENERGY, OUT_PEAK, OUT_BILL = range(8)
OUTCOME_ROWS = 8
# A scenario with a connection or a market has these too.
SETTLED_NAMES = ("curtailed_kw", "over_limit_kw", "import_price_per_kwh", "export_price_per_kwh")
OUT_CURTAILED, OUT_OVER_LIMIT, OUT_IMPORT_PRICE, OUT_EXPORT_PRICE = range(8, 12)

# Columns of `schedule` (steps + 1, columns). From EXTERNAL on they are copied into the observation:
# the import price, one on-peak flag for each demand charge, then clocks and the like.
IMPORT_PRICE, EXPORT_PRICE, LOAD_MEAN, LOAD_STD, SOLAR_MEAN, SOLAR_STD, RULE_PLACE, EXTERNAL = range(8)
# A chain has no means, and in their place gives the first row, in its part of `chain`, of each of the step's tables.
LEVEL_ROWS, PAIR_ROWS, POWER_ROWS, PRICE_ROWS = LOAD_MEAN, LOAD_STD, SOLAR_MEAN, SOLAR_STD
ON_PEAK = EXTERNAL + 1

# Rows of `model` (rows, columns). After MATRICES come the rows of A, of B, and for each demand charge
# a row of tier starts and a row of price rises.
SCALARS, TERMS, START, OBSERVED_SCALE, OBSERVED_LOW, OBSERVED_HIGH, MATRICES = range(7)

# Columns of model[TERMS]: the connection's, and the market's.
MAX_IMPORT, MAX_EXPORT, CURTAILS_SOLAR, IMPORT_FACTOR, EXPORT_FACTOR, STEPS_PER_PRICE, GROWTH, DEVIATION_ROW = range(8)
# Of a real-time price: the first of four rows in `chain` with its nodes' weather, and the first of its three counts.
PRICE_WEATHER_ROWS, PRICE_SHAPE = 8, 9

# Columns of model[SCALARS].
(
    STEP_HOURS,
    RETENTION,
    CAPACITY,
    MAX_CHARGE,
    MAX_DISCHARGE,
    KWH_PER_CHARGE_KW,
    KWH_PER_DISCHARGE_KW,
    CHARGE_KW_PER_KWH,
    DISCHARGE_KW_PER_KWH,
    BRIM,
    WEAR_COST,
    LOAD_MAX,
    SOLAR_MAX,
    LOAD_VARIABLE,
    SOLAR_VARIABLE,
    CHARGE_COUNT,
    TIER_COUNT,
    VARIABLE_COUNT,
    LEVEL_COUNT,
    MEMORY_COUNT,
    BAND_COUNT,
    FIRST_CHAIN_ROW,
    FIRST_RECORDING,
    RECORDING_COUNT,
    DEFERS_DEMAND,
    LATTICE_KW,
    RUNG_KWH,
    TOP_RUNG,
    RUNGS_PER_CHARGE_KW,
    RUNGS_PER_DISCHARGE_KW,
    DRAW_LEVELS,
    FIRST_RULE_PLACE,
    SCALAR_COUNT,
) = range(33)

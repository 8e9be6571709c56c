"""One self-contained page of results."""

import base64
from html import escape
from pathlib import Path

from batt_env.common.wording import money
from experiments.report.console import versions
from experiments.report.results import FIGURE_CAPTIONS, Comparison
from experiments.report.table_formats import as_html

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #111; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; }
h2, li, tbody th { overflow-wrap: anywhere; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #ccc; }
td { white-space: nowrap; }
th:first-child { text-align: left; min-width: 8rem; }
thead th { border-bottom: 2px solid #111; }
tbody th { font-weight: normal; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
figcaption, footer { color: #444; font-size: .9rem; }
figure, table { break-inside: avoid; }
h2, h3 { break-after: avoid; }
@media print { body { font-size: 10pt; margin: 0; } section + section { break-before: page; } }
"""
_INTRODUCTION = (
    "A bill has a price for energy, and a demand charge on the peak: the highest draw from the grid in the on-peak "
    "hours. A score is the share of the optimal policy's savings that a policy earns on the same episodes: 0 for an "
    "idle battery and 1 for the optimum, unless a note says otherwise. The rule holds the draw under a threshold, and "
    "mpc plans a day ahead on a forecast. Several training seeds give their interquartile mean, with an interval over "
    "both seeds and episodes. Time is for one seed, and includes solving, tuning or training. The worst tenth is the "
    "mean of the highest tenth of the bills."
)
_ON_THE_GRID = (
    " That holds on the solver's weather grid. On the shipped tasks, twice its nodes move neither bound by 0.1% of the"
    " savings."
)


def _figure(comparison: Comparison, folder: Path, name: str) -> str:
    caption = escape(FIGURE_CAPTIONS[name])
    source = "data:image/png;base64," + base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
    width = round(90 * comparison.figures[name].get_figwidth())
    return f'<figure><img src="{source}" width="{width}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'


def section(comparison: Comparison, folder: Path) -> str:
    """One comparison, with the figures that it wrote into `folder`."""
    wins = comparison.wins
    remarks = list(comparison.remarks)
    if comparison.bill_bounds:
        lower, upper = (money(bound, comparison.scenario.currency) for bound in comparison.bill_bounds)
        where = "" if comparison.scenario.process.is_finite else _ON_THE_GRID
        amount = f"is {lower}" if lower == upper else f"lies between {lower} and {upper}"
        remarks.append(f"The model's optimal expected bill {amount}.{where}")
    if credit := comparison.scenario.credit:
        remarks.append(credit)
    chances = [[name, *(f"{row[other]:.2f}" if other in row else "" for other in wins)] for name, row in wins.items()]
    parts = [
        f"<h2>{escape(comparison.title)}</h2>",
        as_html(comparison.headers, comparison.cells),
        "<ul>" + "".join(f"<li>{escape(remark)}</li>" for remark in remarks) + "</ul>",
        "<h3>Chance that the row has a lower bill than the column, on the same episode</h3>",
        as_html(["policy", *wins], chances),
        *(_figure(comparison, folder, name) for name in FIGURE_CAPTIONS if name in comparison.figures),
    ]
    return "<section>\n" + "\n".join(parts) + "\n</section>"


def failed_section(task_name: str, cause: str) -> str:
    return f"<section>\n<h2>{escape(task_name)}</h2>\n<p>FAILED: {escape(cause)}</p>\n</section>"


def page(sections: list[str], seed: int) -> str:
    made_with = ", ".join(f"{name} {version}" for name, version in versions().items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>battbench results</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>battbench results</h1><p>{escape(_INTRODUCTION)}</p>\n{''.join(sections)}\n"
        f"<footer>Seed {seed}. {escape(made_with)}.</footer></body></html>\n"
    )

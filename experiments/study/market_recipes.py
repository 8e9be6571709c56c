"""The released name of the command `python -m experiments.study.shipped.markets`."""

import runpy

runpy.run_module("experiments.study.shipped.markets", run_name=__name__)

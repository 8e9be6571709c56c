"""The released name of the command `python -m experiments.study.shipped.families`."""

import runpy

runpy.run_module("experiments.study.shipped.families", run_name=__name__)

"""The released name of `experiments.study.shipped.families`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("experiments.study.shipped.families", run_name="__main__")

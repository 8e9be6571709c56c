"""The released name of `experiments.study.shipped.markets`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("experiments.study.shipped.markets", run_name="__main__")

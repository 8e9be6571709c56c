# The core on the three systems. .ci/run has the full checks, on Linux.
name: systems

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  core:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e ".[tune]" psutil pytest pytest-xdist
      - name: Quick tests
        run: python -m pytest -n 2 tests/batt_env tests/dp_baseline tests/experiments
        env:
          PYTHONUTF8: "1" # the tests read the manual and their own files as UTF-8
      - name: Worker processes
        run: python -m pytest -m long tests/experiments/study tests/experiments/test_tune.py
      - name: The main command, in the system's own encoding
        run: battbench compare --quick

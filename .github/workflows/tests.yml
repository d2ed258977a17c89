# The README's test command, as a user of each system would type it.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Test on Linux and macOS
        if: runner.os != 'Windows'
        run: python3 -m venv .venv && .venv/bin/pip install -c constraints.txt -e ".[dev]" && .venv/bin/pytest -n 2
      - name: Test on Windows
        if: runner.os == 'Windows'
        shell: cmd
        run: py -m venv .venv && .venv\Scripts\pip install -c constraints.txt -e ".[dev]" && .venv\Scripts\pytest -n 2
        env:
          PY_PYTHON: "3.11" # or the launcher takes the newest that the runner has

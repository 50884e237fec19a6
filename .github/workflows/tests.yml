name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0  # for the cluster's tests
      - run: .ci/run

  # Ray's cluster tests need Linux's network namespaces. Tests that lack an outside program skip.
  others:
    strategy:
      fail-fast: false
      matrix:
        include:
          - os: macos-latest
            python: .venv/bin/python
          - os: windows-latest
            python: .venv/Scripts/python.exe
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python install.py --dev
      - run: ${{ matrix.python }} -m pytest --numprocesses auto --dist worksteal --ignore tests/training/cluster

name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: test-main, python: "3.11" }
          - { target: test-main, python: "3.13" }
          # These two take their Pythons from conda-forge: see the Makefile.
          - { target: test-oldest }
          - { target: test-newest }
    steps:
      - uses: actions/checkout@v4
      - if: matrix.python
        uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
          cache: pip
      - if: ${{ !matrix.python }}
        uses: mamba-org/setup-micromamba@v2
      - run: make ${{ matrix.target }}

  # The library alone, from wheels. The adapters' tests need hosts that must be compiled there.
  other-machines:
    runs-on: ${{ matrix.machine }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        # Both are 64-bit Arm.
        machine: [macos-latest, ubuntu-24.04-arm]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
      - run: "python -m pip install --only-binary :all: -e . ducc0 healpy pytest sympy"
      - run: threej-backend info
      - run: python -m tests.every_kernel -q
      - run: >-
          python -m pytest -q tests/backend/coupling/engine/test_accuracy.py
          tests/backend/coupling/test_{binned,dense,inverse,symbols}.py
          tests/backend/sphere/test_apodising.py

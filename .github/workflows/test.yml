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

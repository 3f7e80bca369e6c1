name: Wheels and tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Build every wheel
        run: |
          python -m pip install --upgrade "pip>=25.1"
          python -m pip install --group wheels
          python tools/build_wheels.py
      - name: Check them against their tags
        run: |
          twine check --strict dist/*
          for wheel in dist/*manylinux*.whl; do auditwheel show "$wheel"; done
          python -m pip install -e ".[test]"
          python -m pytest tests/test_wheels.py --wheels dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v5
        with:
          name: dist
          path: dist
      - name: Run the wheel that pip picks, outside the checkout
        working-directory: dist
        run: |
          python -m pip install --no-index --no-deps --only-binary :all: --find-links . fdrx
          python -m pip install fdrx
          python -W error::RuntimeWarning -m fdrx simulate
          fdrx check numpy --no-timings
      - name: Build on this machine, and run the tests
        run: |
          python -m pip uninstall --yes fdrx
          python -m pip install -e ".[test]"
          python -m pytest -n auto

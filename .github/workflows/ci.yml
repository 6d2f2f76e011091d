name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # The first gets PyMC 5 and the second PyMC 6.
          python-version: |
            3.11
            3.12
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: .ci/run

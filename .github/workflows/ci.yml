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
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # pip cannot install from the git URL of a shallow clone
      - uses: actions/setup-python@v5
        with:
          # The first is Colab's. The last becomes `python3`, and is the oldest that is supported.
          python-version: |
            3.13
            3.11
      - run: sudo apt-get update -q && sudo apt-get install -qy fonts-noto-cjk # for Chinese labels
      - run: .ci/run

name: CI
on:
  push:
    branches: ["**"]
  pull_request:
  # A tag is checked by the workflow that publishes it.
  workflow_call:
permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # Debian packages Chromium, Apache and nginx, which the checks drive.
    container: node:20-bookworm
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # `own` is the container's Node. Each version runs in one job only.
        part: [own, "20.17", "22.3", "22", "24", "26"]
    steps:
      - uses: actions/checkout@v7
      # The container's user does not own the checkout, and one check installs from it by git.
      - run: git config --global --add safe.directory '*'
      - uses: mamba-org/setup-micromamba@v3
        with:
          init-shell: none
      - run: .ci/run ${{ matrix.part }}

  test:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - run: npm ci
      - run: npm test

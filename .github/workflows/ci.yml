name: CI

on:
  push:
    branches: [main]
  pull_request:
  # Mondays at 05:17 UTC. Such a run, and one started by hand, has the slow tests too.
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        node: [22, 24]
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade tests run the code of the first release.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run
        if: github.event_name == 'push' || github.event_name == 'pull_request'
      - run: npm run test:full
        if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'

# Tests the SQL and synthesizes the stack, with no secret and no AWS account.
# `npm ci` needs package-lock.json in the repository, and athenafarm's tarball too if you installed from one.
name: athenafarm

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          cache: npm
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: 17
      - uses: hashicorp/setup-terraform@v3
        with:
          terraform_wrapper: false
      - uses: actions/cache@v4
        with:
          path: ~/.cache/athenafarm
          key: athenafarm-${{ hashFiles('package-lock.json') }}
      - run: npm ci
      - run: npx athenafarm test
      - run: npx cdktf synth

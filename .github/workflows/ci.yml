name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - uses: actions/cache@v4
        with:
          path: ~/.cache/eit_fenicsx/wheels
          key: adios-${{ hashFiles('constraints.txt', 'scripts/build-adios.sh') }}
          restore-keys: adios-
      - run: bash .ci/run
      - name: Keep the documentation that .ci/run built
        if: matrix.python == '3.12'
        uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
          if-no-files-found: error

  lower-bounds:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: scripts/setup.sh && scripts/check-bounds.sh

  container:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: docker build -f docker/Dockerfile -t eit-fenicsx .
      - name: Run on two ranks as an unknown user with a read-only home
        run: >
          docker run --rm --init --shm-size 1g --user 54321:54321 --read-only --tmpfs /tmp:exec
          eit-fenicsx mpirun -n 2 eit-fenicsx example --checkpoint --out /tmp/results

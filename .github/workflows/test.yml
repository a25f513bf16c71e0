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
    timeout-minutes: 45
    container:
      image: debian:12
      # The tests kill process trees, whose orphans need an init to collect them; MPI needs shared memory.
      options: --init --shm-size=2g
    steps:
      - name: Install what `make test` does not install itself
        run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git make python3
      - uses: actions/checkout@v4
      - run: make test

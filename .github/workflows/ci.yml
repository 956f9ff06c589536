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
    env:
      OBLIGOR_TEST_DATA: ${{ github.workspace }}/../data
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the default; .ci/versions finds the other.
          python-version: |
            3.13
            3.11
      - name: Fetch the real data, which may not be in the repository
        env:
          ADDRESS: ${{ secrets.TEST_DATA_URL }}
        shell: bash
        run: |
          : "${ADDRESS:?Set the secret TEST_DATA_URL: see Data in docs/development.md}"
          mkdir -p "$OBLIGOR_TEST_DATA"
          curl --fail --silent --show-error --location "$ADDRESS" | tar -xz -C "$OBLIGOR_TEST_DATA"
      - name: Make room for RAPIDS
        run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet
      - run: bash .ci/run

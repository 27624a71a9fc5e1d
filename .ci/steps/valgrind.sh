#!/bin/bash
# Compiled code reads and writes nothing outside its arrays.
set -euo pipefail

.ci/install valgrind
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Between them these use every pattern of access, and derivatives to third order.
for template in catch-at-age state-space; do
  "$REDD" new "$work/$template" --template "$template" --quiet
  valgrind --quiet --error-exitcode=9 --smc-check=all-non-file \
    "$REDD" fit "$work/$template/$template.redd" --threads 1 --quiet --out "$work/results"
done
echo "valgrind finds nothing"

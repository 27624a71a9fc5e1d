#!/bin/bash
# Samples both Copper River analyses, and holds them to the case's tolerances and R's diagnostics.
set -euo pipefail

.ci/install r-base-core r-cran-posterior r-cran-jsonlite
case_folder="${REDD_SHARED:-../shared}/cases/copper-state-space"
results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT

for analysis in full:1980 recent:1999; do
  spec="specs/copper-state-space/${analysis%:*}.redd"
  "$REDD" sample "$spec" --draws 3000 --quiet --out "$results"
  "$REDD" goal "$spec" --correction lognormal --method hilborn --range 21000 31000 --quiet --out "$results"
  Rscript tests/reference/copper_state_space.R "$case_folder" "$results" "${analysis#*:}"
done

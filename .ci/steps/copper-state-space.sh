#!/bin/bash
# Samples both Copper River analyses, and holds them to the case's tolerances and R's diagnostics.
set -euo pipefail

.ci/install r-base-core r-cran-posterior r-cran-jsonlite
case_folder="${REDD_SHARED:-../shared}/cases/copper-state-space"
results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT

# The draws differ between processors, so there are enough to pass R-hat with room to spare.
for analysis in full:1980:6000 recent:1999:10000; do
  IFS=: read -r name first_year draws <<< "$analysis"
  spec="specs/copper-state-space/$name.redd"
  "$REDD" sample "$spec" --draws "$draws" --quiet --out "$results"
  "$REDD" goal "$spec" --correction lognormal --method hilborn --range 21000 31000 --quiet --out "$results"
  Rscript tests/reference/copper_state_space.R "$case_folder" "$results" "$first_year"
done

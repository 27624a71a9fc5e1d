#!/bin/bash
# One-step-ahead residuals of two published assessments differ from RTMB's "oneStepGaussian" by no
# more than its own "oneStepGaussianOffMode" does.
set -euo pipefail

.ci/install r-base-core
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
for case in sam_nscod:0.07 spict_albacore:0.14; do
  folder=$REDD_SHARED/benchmarks/suite/${case%:*}
  "$REDD" residuals "$folder/model.redd" --out "$work" --quiet
  Rscript - "$folder/one_step.csv" "$work/one_step.csv" "${case#*:}" <<'R'
given <- commandArgs(TRUE)
both <- merge(na.omit(read.csv(given[1])), read.csv(given[2]), by = c("term", "index"), all.x = TRUE)
gaps <- abs(both$residual.x - both$residual.y)
cat(sprintf("%d residuals: largest gap %.3f, median %.4f\n", length(gaps), max(gaps), median(gaps)))
stopifnot(max(gaps) <= as.numeric(given[3]))
R
done

#!/bin/bash
# With its response times 100 and every sd started at 1, lme4's sleepstudy model reaches lme4's optimum.
set -euo pipefail

.ci/install r-base-core r-cran-jsonlite
results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT

"$REDD" fit "${REDD_SHARED:-../shared}/faults/checks/rescaled-mixed-model/m.redd" --quiet --out "$results"
Rscript - "$results/fit.json" <<'R'
fit <- jsonlite::read_json(commandArgs(trailingOnly = TRUE)[1])
stopifnot(fit$status == "converged", abs(fit$objective - 1691.534) < 1e-3)
cat("the objective is lme4's\n")
R

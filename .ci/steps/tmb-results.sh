#!/bin/bash
# The benchmark specs, unchanged, give what TMB 1.9.2 gives on the same simulated data.
set -euo pipefail

.ci/install r-base-core r-cran-jsonlite
for model in catch_at_age state_space; do
  cmp "benches/tmb/$model.redd" "$REDD_SHARED/benchmarks/$model.redd"
done
Rscript - <<'R'
source("benches/tmb/simulate.R")
fit <- function(model, years) run_redd(Sys.getenv("REDD"), "fit", workload(model, years, tempdir())$spec)
require_agreement(fit("catch_at_age", 50), 8427.74487, 62825, 7239)
require_agreement(fit("catch_at_age", 500), 78993.0231, 107838, 9358)
require_agreement(fit("state_space", 50), 5814.20176, 83574, 7941)
require_agreement(fit("state_space", 500), 60354.2635, 26711, 2581)
cat("all four agree with TMB\n")
R

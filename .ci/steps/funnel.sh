#!/bin/bash
# Rubin's eight schools, written centred, give posteriordb's posterior for tau on ten seeds.
set -euo pipefail

.ci/install r-base-core r-cran-jsonlite
Rscript - <<'R'
spec <- file.path(Sys.getenv("REDD_SHARED"), "faults/checks/funnel-passes/m.redd")
for (seed in 1:10) for (draws in list(NULL, c("--draws", 10000))) {
  options <- c("--seed", seed, draws, "--json", "--out", tempdir())
  run <- jsonlite::fromJSON(system2(Sys.getenv("REDD"), c("sample", spec, options), stdout = TRUE), FALSE)
  tau <- Filter(function(row) row$name == "tau", run$estimates)[[1]]
  # Four Monte Carlo standard errors, the reference's 10,000 draws included. The density near 0 is 0.2.
  error <- function(sd, size) 4 * sd * sqrt(1 / size + 1 / 10000)
  stopifnot(
    run$status == "converged",
    abs(tau$mean - 3.60) < error(tau$sd, tau$ess_bulk),
    abs(tau$quantiles[["0.025"]] - 0.11) < error(sqrt(0.025 * 0.975) / 0.2, tau$ess_tail)
  )
}
cat("all twenty runs agree with the reference\n")
R

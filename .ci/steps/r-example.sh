#!/bin/bash
# R reads Redd's results with no options, and finds what its own regression finds.
set -euo pipefail

.ci/install r-base-core r-cran-posterior
Rscript examples/ricker.R

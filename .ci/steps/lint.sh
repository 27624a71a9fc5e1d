#!/bin/bash
# The usual linter of each language other than Rust.
set -euo pipefail

.ci/install shellcheck r-cran-lintr python3-venv cppcheck
mapfile -t scripts < <(git grep -l '^#!/bin/\(ba\)\?sh' -- .ci benches examples)
# REDD comes from .ci/run.
shellcheck --exclude SC2153 "${scripts[@]}"
mapfile -t programs < <(git ls-files '*.R')
Rscript -e 'found <- lapply(commandArgs(TRUE), lintr::lint); invisible(lapply(found, print)); quit(status = any(lengths(found)))' \
  "${programs[@]}"
cppcheck --quiet --error-exitcode=1 --enable=warning --suppress=unknownMacro benches

python3 -m venv target/ci/python
target/ci/python/bin/pip install --quiet ruff
target/ci/python/bin/ruff check --no-cache --extend-select ANN .

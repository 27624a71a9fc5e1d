#!/bin/bash
# Compiled code is freed.
set -euo pipefail

cargo test --locked --bench recompile

#!/bin/bash
# The packaged crate holds all that it needs to install and run.
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cargo package --quiet --locked --allow-dirty --no-verify --target-dir "$work"
tar -xzf "$work"/package/redd-*.crate -C "$work"
.ci/first-use --path "$work"/redd-*/

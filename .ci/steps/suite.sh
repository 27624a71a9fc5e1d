#!/bin/bash
# The suite's models, written with matrices and structured processes, give what TMB and RTMB give.
set -euo pipefail

.ci/install jq
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$REDD" fmt --check benches/suite/*.redd
for spec in benches/suite/*.redd; do
  model=$(basename "$spec" .redd)
  shared=$REDD_SHARED/benchmarks/suite/$model
  mkdir "$work/$model"
  cp "$spec" "$shared"/*.csv "$work/$model"
  "$REDD" fit "$work/$model/$model.redd" --out "$work/$model/results" --json > "$work/fit.json"
  # Estimates agree to a hundredth of their standard error, and standard errors to 1%.
  faults=$(jq --raw-output --slurpfile references "$shared/reference.json" '
    def compare($what; $found; $expected; $limit):
      select($found == null or ($found - $expected | fabs) > $limit)
      | "\($what) is \($found), not \($expected)";
    $references[0] as $reference
    | INDEX(.estimates[]; .name + (.index | if . == [] then "" else tojson end)) as $rows
    | compare("the objective"; .objective; $reference.objective; 1e-5),
      ($reference.values | keys[] as $cell | $reference.se[$cell] as $se
        | compare($cell; $rows[$cell].value; .[$cell]; $se / 100),
          compare("the error of \($cell)"; $rows[$cell].se; $se; $se / 100))
  ' "$work/fit.json")
  if [ -n "$faults" ]; then
    echo "$model: $faults" >&2
    exit 1
  fi
  echo "$model agrees with its reference"
done

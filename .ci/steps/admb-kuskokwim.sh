#!/bin/bash
# ADF&G's Kuskokwim template gives ADMB's objective and standard errors, as it is and imported.
set -euo pipefail

.ci/install python3
case=${REDD_SHARED:-../shared}/cases/kuskokwim
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$REDD" fit "$case/kuskokwim.tpl" --json --out "$work/as-is" > "$work/as-is.json"
"$REDD" import "$case/kuskokwim.tpl" --out "$work/ported"
"$REDD" fit "$work/ported/kuskokwim.redd" --json --out "$work/imported" > "$work/imported.json"
if grep -q '^procedure' "$work/ported/kuskokwim.redd"; then
    echo "the imported spec has a procedure" >&2
    exit 1
fi

python3 - "$case/reference.json" "$work/as-is.json" "$work/imported.json" <<'PYTHON'
import json
import sys
from pathlib import Path

admb, *fits = (json.loads(Path(name).read_text()) for name in sys.argv[1:])
for fit in fits:
    assert abs(fit["objective"] - admb["objective"]) < 1e-6, fit["objective"]
    rows = [row for row in fit["estimates"] if row["kind"] == "param"]
    for row, expected in zip(rows, admb["parameters"], strict=True):
        assert row["name"] == expected["name"], row
        assert abs(row["value"] - expected["estimate"]) < 1e-4, row
        assert abs(row["se"] / expected["se"] - 1) < 1e-4, row
PYTHON

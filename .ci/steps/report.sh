#!/bin/bash
# A report opens in a real browser with its plots drawn, and prints.
set -euo pipefail

.ci/install chromium poppler-utils fonts-liberation
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

spec=specs/kuskokwim/revised.redd
"$REDD" retro "$spec" --out "$work" --quiet
"$REDD" report "$spec" --out "$work" --quiet

flags=(--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
  --disable-component-update --disable-sync --user-data-dir="$work/profile")
# Chromium refuses to start as root with its sandbox.
if [ "$(id -u)" -eq 0 ]; then flags+=(--no-sandbox); fi

browse() {
  timeout 60 chromium "${flags[@]}" "$@" 2> "$work/browser.log" || { cat "$work/browser.log"; exit 1; }
}

# The browser finds as many plots as were saved, so the markup is sound.
browse --dump-dom "file://$work/report.html" > "$work/dom.html"
saved=("$work"/plots/*.svg)
test "$(grep -o '<svg' "$work/dom.html" | wc -l)" -eq "${#saved[@]}"

# A saved plot is well-formed by itself.
browse --dump-dom "file://$work/plots/report-run.svg" > "$work/plot.xml"
grep -q '>1990</text>' "$work/plot.xml"
test "$(grep -c parsererror "$work/plot.xml")" -eq 0

# In print there are the verdict, the text of the plots, and the tables that a screen folds away.
browse --print-to-pdf="$work/report.pdf" "file://$work/report.html"
pdftotext "$work/report.pdf" "$work/report.txt"
for text in 'Converged.' 'weirs: kwethluk' 'run[1990]' "Mohn's rho"; do
  grep -qF "$text" "$work/report.txt" || { echo "not in print: $text"; exit 1; }
done
echo "${#saved[@]} plots open and print"

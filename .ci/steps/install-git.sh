#!/bin/bash
# What git tracks is all that `cargo install --git` needs.
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# A new repository, since the checkout may be shallow, detached or an export.
tar -c --exclude-vcs --exclude=./target . | tar -x -C "$work"
git -C "$work" init --quiet
git -C "$work" add --all
git -C "$work" -c user.name=ci -c user.email=ci@example.invalid commit --quiet --message snapshot
.ci/first-use --git "file://$work" redd

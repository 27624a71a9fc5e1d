#!/bin/bash
# On a one-node Slurm, on loopback, merged shards equal a local run: also after a task is killed.
set -euo pipefail

.ci/install slurmctld slurmd slurm-client munge
PATH=$PATH:/usr/sbin
redd=$(realpath "${REDD:?}")
cluster=$(mktemp -d)
daemons=()
finish() {
  if ((${#daemons[@]})); then
    timeout 5 scancel --user "$(id -un)" || true
    kill "${daemons[@]}" || true
    wait "${daemons[@]}" || true
  fi
  rm -rf "$cluster"
}
trap finish EXIT

# Waits up to a minute for a command to succeed.
until_true() {
  for _ in $(seq 600); do
    "$@" && return
    sleep 0.1
  done
  echo "timed out: $*" >&2
  tail -n 20 "$cluster"/*.log >&2
  return 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

host=$(hostname -s)
port=$((20000 + $$ % 10000))
export SLURM_CONF=$cluster/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$cluster/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=n1 NodeHostname=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=p Nodes=ALL Default=YES
CONF
mkdir "$cluster/state" "$cluster/spool"
mungekey -c -k "$cluster/munge.key"
munged -F -f --key-file "$cluster/munge.key" --socket "$cluster/munge.sock" \
  --pid-file "$cluster/munge.pid" --seed-file "$cluster/munge.seed" >"$cluster/munge.log" 2>&1 &
daemons+=($!)
until_true test -S "$cluster/munge.sock"
slurmctld -D >"$cluster/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N n1 >"$cluster/slurmd.log" 2>&1 &
daemons+=($!)
until_true node_is_idle

work="$cluster/Ann's \$work; 2026"
cp -r specs/salcha-chena "$work"
cd "$work"
printf 'spec = "ricker.redd"\n[simulation]\nreplicates = 100000\n' >"a test.toml"

"$redd" bootstrap ricker.redd --quiet --out local
"$redd" bootstrap ricker.redd --out "by slurm" --slurm --shards 2 -- --time=5
until_true queue_is_empty
cmp local/bootstrap.json "by slurm/bootstrap.json"
cmp local/replicates.csv "by slurm/replicates.csv"

# A whole node means all its cores, an array can be throttled, and -Q does not hide the job's number.
"$redd" bootstrap ricker.redd --out whole --slurm --shards 2 --json -- --time=5 --exclusive --array=%1 -Q --hold >held.json
array=$(sed -n 's/.*"array_job": \([0-9]*\).*/\1/p' held.json)
merge=$(sed -n 's/.*"merge_job": \([0-9]*\).*/\1/p' held.json)
scontrol show job "$array" | grep 'ArrayTaskThrottle=1'
scontrol release "$array" "$merge"
until_true queue_is_empty
cmp local/replicates.csv whole/replicates.csv
sed 's/^exec /echo /' whole/slurm/bootstrap-merge.sh >show.sh
sbatch --wait --exclusive --output=show.log show.sh
grep -e '--threads 2 ' show.log

# In 1 GB of address space, whatever the number of replicates.
(ulimit -v 1000000 && "$redd" study "a test.toml" --quiet --out local --threads 2)
submit() { "$redd" study "a test.toml" --out "by slurm" --slurm --shards 2 --json -- --time=5; }
array=$(submit | sed -n 's/.*"array_job": \([0-9]*\).*/\1/p')
has_begun() { grep -qs '^20[[:space:]]' "by slurm/shards/study-2-of-2.journal"; }
until_true has_begun
scancel --full --signal=KILL "${array}_2"
until_true queue_is_empty
grep '2/2 has [0-9]* of 50000 tasks' "by slurm/slurm/study-merge.log"
test ! -e "by slurm/study.json"

submit >/dev/null
until_true queue_is_empty
grep Resuming "by slurm/slurm/study-shard-2.log"
cmp local/study.json "by slurm/study.json"
cmp local/performance.csv "by slurm/performance.csv"

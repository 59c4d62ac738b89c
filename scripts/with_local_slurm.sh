#!/usr/bin/env bash
# Run a command against a two-node Slurm cluster on loopback, which exists only meanwhile:
#
#   sudo scripts/with_local_slurm.sh COMMAND [ARGUMENT...]
#
# The nodes are node1 and node2. The command finds the process ID of each one's daemon in
# $QDESN_SLURM_STATE/<node>.pid.
#
# It needs Debian's slurmctld, slurmd, slurm-client and munge. Snakemake's executor drops
# SLURM_CONF, so the configuration has to be at Slurm's default place; if one is there already,
# this script stops and touches nothing.
set -euo pipefail

conf=${QDESN_SLURM_CONF:-/etc/slurm/slurm.conf}
fail() { echo "Error: $*" >&2; exit 1; }

[ $# -gt 0 ] || fail "name a command to run."
[ ! -e "$conf" ] && [ ! -L "$conf" ] || fail "$conf exists. Use that cluster instead."
[ "$(id -u)" = 0 ] || fail "starting Slurm needs root."
for program in munged mungekey slurmctld slurmd sbatch srun; do
  command -v $program >/dev/null || fail "$program is missing. Install slurmctld, slurmd, slurm-client and munge."
done

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
  if grep -qsF "$state" "$conf"; then
    timeout 10 scancel --partition=local 2>/dev/null || true
    rm "$conf"
  fi
  [ ${#daemons[@]} = 0 ] || kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$state"
}
trap stop EXIT
trap 'exit 130' INT TERM

host=$(hostname -s)
memory=$(awk '/MemTotal/ {print int($2 / 1024 * 0.45)}' /proc/meminfo)
set -o noclobber
cat > "$conf" <<EOF
ClusterName=qdesn
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/%n
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=600
JobRequeue=0
NodeName=node1 NodeHostname=$host NodeAddr=127.0.0.1 Port=6821 CPUs=1 RealMemory=$memory
NodeName=node2 NodeHostname=$host NodeAddr=127.0.0.1 Port=6822 CPUs=1 RealMemory=$memory
PartitionName=local Nodes=ALL Default=YES MaxTime=INFINITE State=UP
EOF

mkdir "$state"/{controller,node1,node2}
mungekey --create --keyfile "$state/munge.key"
munged --foreground --key-file "$state/munge.key" --socket "$state/munge.socket" \
  --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" >"$state/munge.log" 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
for node in node1 node2; do
  slurmd -D -N $node >"$state/$node.log" 2>&1 &
  daemons+=($!)
done

for _ in $(seq 30); do
  if [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; then
    QDESN_SLURM_STATE=$state "$@"
    exit
  fi
  sleep 1
done
tail "$state"/*.log >&2
fail "the nodes did not come up."

#!/usr/bin/env bash
# A real one-node SLURM on loopback, run from a scratch folder. It touches no system configuration.
#
# Usage: eval "$(tools/local-slurm.sh start FOLDER)"      sets SLURM_CONF, which sbatch and squeue then use
#        tools/local-slurm.sh stop FOLDER                 cancels its jobs and ends its daemons
#
# Needs the packages slurm-wlm and munge, which `tools/setup-mpi.sh --for-tests` installs.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() { printf 'local-slurm: %s\n' "$*" >&2; exit 1; }

# shellcheck source=tools/waiting.sh
source "$(dirname "${BASH_SOURCE[0]}")/waiting.sh"

# A process id may have been reused since it was noted: a daemon of ours has this folder in its environment.
is_running() {
    [[ -s $folder/$1.pid ]] && grep -qszxF "SLURM_CONF=$SLURM_CONF" "/proc/$(<"$folder/$1.pid")/environ"
}
has_ended() { ! is_running "$1"; }
node_is_idle() { [[ $(timeout 5 sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(timeout 5 squeue --noheader 2>/dev/null) ]]; }

launch() {
    setsid "$@" </dev/null >>"$folder/$1.log" 2>&1 &
    echo $! >"$folder/$1.pid"
}

free_ports() {
    python3 -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))'
}

write_config() {
    local controller_port node_port
    read -r controller_port node_port < <(free_ports)
    cat >"$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
# A requeued job waits until its old credential has expired, two minutes by default.
AuthInfo=socket=$folder/munge.socket,cred_expire=5
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/state/slurmctld.pid
SlurmdPidFile=$folder/state/slurmd.pid
TmpFS=$folder
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0,requeue_delay=1
ReturnToService=2
# The node claims eight cores whatever it has, so that several small jobs can run at once.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=local Nodes=localhost Default=YES MaxTime=INFINITE State=UP
END
    # From 24.05 on, slurmd wants systemd's cgroups unless told otherwise.
    local version
    version=$(slurmd -V | grep -oE '[0-9]+' | head -n 1)
    if ((version >= 24)); then echo CgroupPlugin=disabled >"$folder/cgroup.conf"; fi
}

start() {
    local program
    for program in munged slurmctld slurmd sbatch; do
        command -v $program >/dev/null || fail "$program is missing. Run tools/setup-mpi.sh --for-tests"
    done
    # slurm.conf has no quoting, and the name of a socket holds 107 bytes.
    [[ $folder =~ ^[A-Za-z0-9/._-]{1,60}$ ]] || fail "name a folder with a short, plain path, like /tmp/slurm"
    if is_running slurmctld; then fail "SLURM already runs from $folder"; fi
    if [[ -e $folder && ! -e $folder/munge.key && -n $(ls -A "$folder") ]]; then
        fail "$folder holds other files. Name a new or empty folder"
    fi
    stop
    mkdir -p "$folder/state" "$folder/spool"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    write_config

    trap 'tail -n 15 "$folder"/*.log >&2; stop' EXIT
    # --force: munged otherwise refuses a folder that other users cannot enter.
    launch munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/state/munged.pid" --seed-file="$folder/state/munged.seed"
    wait_for 20 test -S "$folder/munge.socket" || fail "munged did not start"
    launch slurmctld -D -c
    launch slurmd -D -c -N localhost
    wait_for 60 node_is_idle || fail "the node did not come up"
    trap - EXIT
    echo "export SLURM_CONF=$SLURM_CONF"
}

stop() {
    local daemon
    if is_running slurmctld; then
        timeout 10 scancel --partition=local || true
        wait_for 40 queue_is_empty || true
    fi
    for daemon in slurmd slurmctld munged; do
        if is_running $daemon; then
            kill "$(<"$folder/$daemon.pid")"
            wait_for 10 has_ended $daemon || kill -KILL "$(<"$folder/$daemon.pid")"
        fi
        rm -f "$folder/$daemon.pid"
    done
}

if [[ $# != 2 || ($1 != start && $1 != stop) ]]; then
    sed -n '2,/^set /s/^# \?//p' "${BASH_SOURCE[0]}" >&2
    exit 2
fi
folder=$(realpath -m -- "$2")
export SLURM_CONF=$folder/slurm.conf
"$1"

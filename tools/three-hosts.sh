#!/usr/bin/env bash
# A real SLURM on this machine: a controller n0 and the hosts n1 to n3, with two cores each. Each has its own
# name, processes and network, which has no route out. SLURM talks over the link `lan`, and MPI over `fabric`.
#
# Usage: tools/three-hosts.sh COMMAND FOLDER ...        it needs root, and touches no system SLURM
#
#   check                        say why it cannot run here, if it cannot
#   start FOLDER                 start it all, from a scratch folder
#   on FOLDER HOST COMMAND...    run a command on a host, such as `on /tmp/hosts n0 squeue`
#   cut FOLDER LINK HOST         drop all that a host sends or is sent over a link
#   part FOLDER LINK HOST HOST   drop only what these two send each other
#   crash FOLDER HOST            kill every process of a host
#   mend FOLDER                  restore all links, and boot the hosts that have crashed
#   forget FOLDER                restart the controller, which drops the messages that it could not deliver
#   stop FOLDER                  end every process of every host, which removes their networks too
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

hosts=(n1 n2 n3)
declare -A subnet=([lan]=10.77.0 [fabric]=10.78.0)
freezer=/sys/fs/cgroup/freezer

fail() { printf 'three-hosts: %s\n' "$*" >&2; exit 1; }
# shellcheck source=tools/waiting.sh
source "$(dirname "${BASH_SOURCE[0]}")/waiting.sh"

# The first process of a host. Its id may have been reused since it was noted, hence the look at its environment.
first() {
    [[ -s $folder/$1.pid ]] && grep -qszxF "TEST_HOST=$folder/$1" "/proc/$(<"$folder/$1.pid")/environ" &&
        cat "$folder/$1.pid"
}
is_up() { first "$1" >/dev/null; }
is_down() { ! is_up "$1"; }
on() {
    is_up "$1" || fail "$1 is not up"
    nsenter --target "$(first "$1")" --net --uts --mount --pid --ipc --cgroup --wdns="$PWD" "${@:2}"
}
daemon() { on "$1" setsid --fork "${@:2}" </dev/null >>"$folder/$1.log" 2>&1; }
all_serve() { [[ $(on n0 timeout 5 sinfo -h -p all -t idle,alloc,mix -r -o %n 2>/dev/null | wc -l) == 3 ]]; }

# Sites track a job's processes with cgroups, which changes who gets its signals. That needs a version 1 freezer.
has_cgroups() { [[ -w $freezer/tasks ]]; }
cgroup() { echo "$freezer/hpcring${folder//\//-}-$1"; }

# Becomes the first process of a new host. When it ends, the kernel ends the others.
be_host() {
    local outer
    hostname "$1"
    ip link set lo up
    mount --bind "$2/hosts" /etc/hosts
    mount -t tmpfs tmpfs /dev/shm
    mount -t sysfs sysfs /sys # where MPI libraries look for network devices
    if [[ -n $3 ]]; then
        mount -t tmpfs tmpfs /sys/fs/cgroup
        mkdir "$3"
        mount -t cgroup -o freezer cgroup "$3"
    fi
    read -r outer _ </proc/self/stat
    mount -t proc proc /proc
    echo "$outer" >"$2/$1.pid"
    while :; do sleep 3600 & wait; done # bash reaps the orphans
}

make_host() {
    (
        mounted=
        if has_cgroups; then
            mkdir -p "$(cgroup "$1")"
            echo $BASHPID >"$(cgroup "$1")/cgroup.procs"
            mounted=$freezer
        fi
        TEST_HOST=$folder/$1 exec setsid --fork unshare --net --uts --mount --pid --ipc --cgroup --fork \
            bash -ec "$(declare -f be_host); be_host \"\$@\"" host "$1" "$folder" "$mounted"
    ) </dev/null >>"$folder/$1.log" 2>&1
    wait_for 20 is_up "$1" || fail "$1 did not boot"
}

boot() {
    local link
    make_host "$1"
    for link in "${!subnet[@]}"; do
        on n0 ip link del "$link-$1" 2>/dev/null || true
        # From outside, where the other host's process can be named.
        nsenter --target "$(first n0)" --net ip link add "$link-$1" type veth \
            peer name "$link" address "02:00:00:00:00:0${1#n}" netns "$(first "$1")"
        on n0 ip link set "$link-$1" master "$link" up
        on "$1" ip address add "${subnet[$link]}.1${1#n}/24" dev "$link"
        on "$1" ip link set "$link" up
    done
    rm -rf "${folder:?}/$1"
    mkdir "$folder/$1"
    daemon "$1" slurmd -D -c -b -N "$1"
}

write_config() {
    local host tracking=linuxproc plugin=disabled
    if has_cgroups; then tracking=cgroup plugin=cgroup/v1; fi
    echo "127.0.0.1 localhost" >"$folder/hosts"
    for host in n0 "${hosts[@]}"; do echo "${subnet[lan]}.1${host#n} $host" >>"$folder/hosts"; done
    cat >"$SLURM_CONF" <<END
ClusterName=hosts
SlurmctldHost=n0
SlurmUser=root
# A requeued job waits until its old credential has expired, two minutes by default.
AuthInfo=socket=$folder/munge.socket,cred_expire=5
StateSaveLocation=$folder/n0
SlurmdSpoolDir=$folder/%n
SlurmctldPidFile=$folder/n0/pid
SlurmdPidFile=$folder/%n/pid
TmpFS=$folder/%n
MailProg=/bin/true
SlurmdTimeout=40
KillWait=20
ProctrackType=proctrack/$tracking
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0,requeue_delay=1
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=n[1-3] CPUs=2 RealMemory=4000
PartitionName=all Nodes=n[1-3] Default=YES
PartitionName=graceful Nodes=n[1-3] GraceTime=120
PartitionName=urgent Nodes=n[1-3] PriorityTier=2 PreemptMode=OFF
END
    # Only from 24.05 on does slurmd want cgroups unless told otherwise, and know the word for that.
    if has_cgroups || (($(slurmd -V | grep -oE '[0-9]+' | head -n 1) >= 24)); then
        echo "CgroupPlugin=$plugin" >"$folder/cgroup.conf"
    fi
}

check() {
    ((EUID == 0)) || fail "cannot run: making test hosts needs root."
    unshare --net --uts --mount --pid --ipc --cgroup --fork true 2>/dev/null ||
        fail "cannot run: root may not make namespaces here. In a container, that needs --privileged."
}

start() {
    local program link host
    check
    for program in ip munged slurmctld slurmd sbatch; do
        command -v $program >/dev/null || fail "$program is missing. Run tools/setup-mpi.sh --for-tests"
    done
    # slurm.conf has no quoting, and the name of a socket holds 107 bytes.
    [[ $folder =~ ^[A-Za-z0-9/._-]{1,40}$ ]] || fail "name a folder with a short, plain path, like /tmp/hosts"
    if [[ -e $folder && -n $(ls -A "$folder") ]]; then fail "$folder is not empty. Name a new folder"; fi
    mkdir -p "$folder/n0"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    write_config

    trap 'tail -n 15 "$folder"/*.log >&2; stop' EXIT
    make_host n0
    for link in "${!subnet[@]}"; do
        on n0 ip link add "$link" address 02:00:00:00:00:10 type bridge
        on n0 ip address add "${subnet[$link]}.10/24" dev "$link"
        on n0 ip link set "$link" up
    done
    # --force: munged otherwise refuses a folder that other users cannot enter.
    daemon n0 munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/n0/munged.pid" --seed-file="$folder/n0/munged.seed"
    wait_for 20 test -S "$folder/munge.socket" || fail "munged did not start"
    daemon n0 slurmctld -D -c
    mend
    trap - EXIT
}

cut() { on n0 ip link set "$1-$2" nomaster; }

part() {
    local host
    for host in "$2" "$3"; do on n0 bridge link set dev "$1-$host" isolated on; done
}

crash() {
    if is_up "$1"; then kill -KILL "$(first "$1")"; fi
    wait_for 30 is_down "$1" || fail "$1 does not end"
}

no_controller() { ! on n0 sh -c 'grep -qsx slurmctld /proc/*/comm'; }

forget() {
    on n0 scontrol shutdown slurmctld
    wait_for 30 no_controller || fail "the controller does not end"
    daemon n0 slurmctld -D
}

mend() {
    local host link
    for host in "${hosts[@]}"; do
        is_up "$host" || boot "$host"
        for link in "${!subnet[@]}"; do
            on n0 ip link set "$link-$host" master "$link"
            on n0 bridge link set dev "$link-$host" isolated off
        done
    done
    wait_for 90 all_serve || fail "the hosts did not come up"
}

remove_cgroup() { [[ ! -d $(cgroup "$1") ]] || find "$(cgroup "$1")" -depth -type d -delete 2>/dev/null; }

stop() {
    local host
    for host in "${hosts[@]}" n0; do
        crash "$host"
        wait_for 30 remove_cgroup "$host" || fail "$(cgroup "$host") is still in use"
    done
}

case ${1-}:$# in
    check:1) check ;;
    start:2 | mend:2 | forget:2 | stop:2 | crash:3 | cut:4 | part:5 | on:[4-9] | on:??*)
        folder=$(realpath -m -- "$2")
        export SLURM_CONF=$folder/slurm.conf
        export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader,tcp OMPI_MCA_btl_tcp_if_include=fabric
        export OMPI_MCA_mpi_yield_when_idle=1 # the hosts share this machine's cores, and do not know it
        "$1" "${@:3}"
        ;;
    *)
        sed -n '2,/^set /s/^# \?//p' "${BASH_SOURCE[0]}" >&2
        exit 2
        ;;
esac

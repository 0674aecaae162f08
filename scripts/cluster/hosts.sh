# shellcheck shell=bash
# Two hosts, node1 and node2, and a Slurm over both. Source this in new network, mount and process
# namespaces, whose end then stops all of it. $CLUSTER, the current folder, gets its files.

export SLURM_CONF=$CLUSTER/slurm.conf
parts=$(dirname -- "${BASH_SOURCE[0]}")
NET=10.77.0
HEAD=$NET.254

# Usage: await SECONDS COMMAND... Repeats the command until it succeeds.
await() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for: ${*:2}" >&2 && return 1; }
        sleep 0.1
    done
}

on_host() { "$parts/remote-shell.sh" "$@"; }

start_network() {
    hostname head
    printf '%s\n' "127.0.0.1 localhost" "$HEAD head" "$NET.1 node1" "$NET.2 node2" >hosts
    mount --bind hosts /etc/hosts
    mount -t tmpfs tmpfs /dev/shm
    ip link set lo up
    # Without an address of its own it borrows a port's, and a dead host would cut off the others.
    ip link add switch address 02:00:00:00:00:fe type bridge
    ip address add "$HEAD/24" dev switch
    ip link set switch up
    mkdir private
}

# Usage: start_host NUMBER. It has its own name, address, processes, /dev/shm and folder private/.
start_host() {
    local name=node$1 parent
    unshare --net --uts --ipc --pid --mount-proc --kill-child bash -c 'sleep infinity & wait' &
    parent=$!
    disown
    await 10 pgrep --parent "$parent" >"$CLUSTER/$name.pid"
    await 10 pgrep --parent "$(<"$CLUSTER/$name.pid")" >/dev/null # its /proc is mounted by now
    ip link add "$name" master switch up type veth peer name eth0 netns "$(<"$CLUSTER/$name.pid")"
    on_host "$name" "set -e; hostname $name
        mount -t sysfs sysfs /sys
        mount -t tmpfs tmpfs /dev/shm
        mount -t tmpfs tmpfs \"\$CLUSTER/private\"
        ip address add $NET.$1/24 dev eth0
        ip link set eth0 up
        ip link set lo up"
}

# Usage: kill_host NUMBER. Its cable goes first, so that it says no goodbye on any connection.
kill_host() {
    ip link delete "node$1"
    kill -KILL "$(<"$CLUSTER/node$1.pid")"
}

nodes_are_idle() { [[ $(sinfo --noheader --format '%D %t' 2>/dev/null) == "2 idle" ]]; }

start_slurm() {
    cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket=$CLUSTER/munge.socket
StateSaveLocation=$CLUSTER/state
SlurmdSpoolDir=$CLUSTER/private
SlurmctldPidFile=$CLUSTER/slurmctld.pid
SlurmdPidFile=$CLUSTER/private/slurmd.pid
SlurmctldLogFile=$CLUSTER/slurmctld.log
SlurmdLogFile=$CLUSTER/slurmd-%n.log
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
MpiDefault=none
MailProg=/bin/true
NodeName=node[1-2] CPUs=2
PartitionName=all Nodes=ALL Default=YES
CONF
    echo CgroupPlugin=cgroup/v1 >cgroup.conf # or slurmd looks for cgroups, which it does not use
    mungekey --create --keyfile munge.key
    munged --force --key-file "$CLUSTER/munge.key" --socket "$CLUSTER/munge.socket" \
        --pid-file "$CLUSTER/munged.pid" --seed-file "$CLUSTER/munge.seed" --log-file "$CLUSTER/munged.log"
    slurmctld
    on_host node1 slurmd
    on_host node2 slurmd
    await 60 nodes_are_idle
}

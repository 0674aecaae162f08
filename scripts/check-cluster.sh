#!/usr/bin/env bash
# Usage: scripts/check-cluster.sh [PYTEST ARGS], as root, after scripts/setup.sh --adios.
# Runs the program on two hosts and under a real Slurm, which exist in private namespaces only.
# The exit status is 77 if this machine cannot hold them.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
export PATH=$root/.venv/bin:$PATH:/usr/sbin:/sbin
# When the first process in these namespaces ends, the kernel ends all others in them.
private=(unshare --net --uts --ipc --pid --mount-proc --kill-child)

cannot() {
    echo "check-cluster: not run: $*" >&2
    exit 77
}

{ ((EUID == 0)) && "${private[@]}" true 2>/dev/null; } || cannot "it needs root's right to make namespaces"
for tool in slurmctld slurmd sbatch munged ip pgrep; do
    command -v "$tool" >/dev/null ||
        cannot "$tool is missing. Install slurmctld slurmd slurm-client munge iproute2 procps."
done
"${private[@]}" sh -c 'ip link add type bridge && ip link add type veth' ||
    cannot "the kernel makes no virtual networks"

folder=$(mktemp -d)
cd "$folder"
unset "${!SLURM_@}" "${!SBATCH_@}" "${!UCX_@}" "${!FI_@}" "${!MPIR_CVAR_@}" "${!EIT_@}"
export CLUSTER=$folder EIT_FENICSX_CACHE=$folder/cache

# shellcheck disable=SC2016
timeout --foreground --signal KILL 1200 "${private[@]}" bash -euc '
    source "$0/hosts.sh"
    start_network
    start_host 1
    start_host 2
    start_slurm || { tail ./*.log; exit 1; }
    python -m pytest "$0/checks.py" -v -p no:cacheprovider --basetemp "$CLUSTER/runs" "$@"
    exit' "$root/scripts/cluster" "$@" </dev/null &
trap 'pkill -KILL --parent $! || true; wait; rm -rf "$folder"' EXIT
wait $!

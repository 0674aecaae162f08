#!/usr/bin/env bash
# Usage: remote-shell.sh [OPTIONS] HOST COMMAND. Stands in for ssh among the hosts of hosts.sh.
while [[ $1 == -* ]]; do shift; done
exec nsenter --target "$(<"$CLUSTER/$1.pid")" --net --uts --ipc --pid --mount --wdns="$PWD" bash -c "${*:2}"

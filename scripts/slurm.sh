#!/usr/bin/env bash
# Runs the program under Slurm, and requeues the job when its time is nearly up.
#
#   source .venv/bin/activate
#   sbatch --ntasks 64 scripts/slurm.sh reconstruct problem.toml --checkpoint --out results
#
# EIT_LAUNCH        the words before "eit-fenicsx" (default: mpirun -n $SLURM_NTASKS)
# EIT_MAX_REQUEUES  how often the job may be requeued (default: 10)
#
#SBATCH --job-name=eit-fenicsx
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -uo pipefail

read -ra launch <<<"${EIT_LAUNCH:-mpirun -n ${SLURM_NTASKS:?submit this script with sbatch}}"

# The launcher gets TERM in both cases, since launchers differ in what they do with USR1.
stopped=
trap 'stopped=${stopped:-time}; kill -TERM %1 2>/dev/null' USR1
trap 'stopped=cancelled; kill -TERM %1 2>/dev/null' TERM

# Bash runs a trap only between commands, so the program runs in the background.
"${launch[@]}" eit-fenicsx "$@" &
launcher=$!
wait "$launcher"
status=$?
[[ -n $stopped ]] || exit "$status"

# A launcher that was signalled may report success for an unfinished run, so its status is not used.
# The program sees a signal only after the factorisation at hand, so the wait has a limit.
deadline=$((SECONDS + 60))
while kill -0 "$launcher" 2>/dev/null && ((SECONDS < deadline)); do sleep 0.2; done
kill -KILL "$launcher" 2>/dev/null
if [[ $stopped == time ]]; then
    if ((${SLURM_RESTART_COUNT:-0} < ${EIT_MAX_REQUEUES:-10})); then
        echo "Time is nearly up: requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Time is nearly up, and EIT_MAX_REQUEUES is reached. Submit again to continue." >&2
    fi
fi
exit 1

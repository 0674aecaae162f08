#!/usr/bin/env bash
# Runs the program under Slurm, and requeues a job that can resume when its time is nearly up.
#
#   source .venv/bin/activate
#   sbatch --ntasks 64 scripts/slurm.sh reconstruct problem.toml --checkpoint --out results
#
# EIT_LAUNCH        the words before "eit-fenicsx" (default: mpirun, with a rank for each task)
# EIT_MAX_REQUEUES  how often the job may be requeued (default: 10)
#
#SBATCH --job-name=eit-fenicsx
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -uo pipefail

job=${SLURM_JOB_ID:?submit this script with sbatch}
# One task of an array has the array's own number, which would stand for all of them.
[[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
read -ra launch <<<"${EIT_LAUNCH:-mpirun ${SLURM_NTASKS:+-n $SLURM_NTASKS}}"
# Under srun, the other ranks would wait for a dead one until the time limit.
# --kill-on-bad-exit would end them too, but replace the program's exit status by the signal's.
export SLURM_WAIT=${SLURM_WAIT:-30}

can_resume() {
    local word
    for word; do [[ $word != --checkpoint ]] || return 0; done
    [[ ${1:-} == study && ${2:-} == statistics ]]
}

# The launcher gets TERM in both cases, since launchers differ in what they do with USR1.
stopped=
trap 'stopped=${stopped:-time}; kill -TERM %1 2>/dev/null' USR1
trap 'stopped=cancelled; kill -TERM %1 2>/dev/null' TERM
if ! can_resume "$@"; then
    # It would only start anew, also after a node's failure. So it gets all of its time, once.
    trap 'echo "Time is nearly up. This command cannot resume, so it runs on." >&2' USR1
    scontrol update JobId="$job" Requeue=0
fi

# Bash runs a trap only between commands, so the program runs in the background.
"${launch[@]}" eit-fenicsx "$@" &
launcher=$!
while
    wait "$launcher"
    status=$?
    [[ -z $stopped ]] && kill -0 "$launcher" 2>/dev/null
do :; done
[[ -n $stopped ]] || exit "$status"

# A launcher that was signalled may report success for an unfinished run, so its status is not used.
# The program sees a signal only after the factorisation at hand, so the wait has a limit.
deadline=$((SECONDS + 60))
while kill -0 "$launcher" 2>/dev/null && ((SECONDS < deadline)); do sleep 0.2; done
kill -KILL "$launcher" 2>/dev/null
if [[ $stopped == time ]]; then
    if ((${SLURM_RESTART_COUNT:-0} < ${EIT_MAX_REQUEUES:-10})); then
        echo "Time is nearly up: requeueing job $job."
        scontrol requeue "$job"
    else
        echo "Time is nearly up, and EIT_MAX_REQUEUES is reached. Submit again to continue." >&2
    fi
fi
exit 1

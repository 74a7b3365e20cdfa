#!/bin/bash
# Runs a reanalysis in as many jobs as it takes. From the checkout, with the arguments of `run`:
#
#     sbatch --mem=16G runs/requeue.slurm runs/msr.toml --years 1978-2016 --streams 8
#
# Give your partition and account, and any other limits, on sbatch's own command line. Memory
# is left to you, because sbatch refuses --mem together with --mem-per-cpu, wherever each is set.

#SBATCH --job-name=reanalysis
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Only the warning that time is running out leads to another job. scancel must end the run.
out_of_time=
trap 'out_of_time=yes; kill -USR1 "$run"' USR1
trap 'kill -TERM "$run"' TERM

"${REANALYSIS:-.venv/bin/reanalysis}" run "$@" &
run=$!
while :; do
    wait "$run"
    status=$?
    # A trapped signal ends the wait, but not the run.
    kill -0 "$run" 2>/dev/null || break
done
if [ "$status" -gt 128 ]; then  # the run may have ended just as a signal came
    wait "$run"
    status=$?
fi

if [ "$status" -eq 75 ] && [ -n "$out_of_time" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

#!/bin/bash
# Runs the driver itself as a Slurm job, so that nothing stays on the login node:
#
#     sbatch slurm-driver.sh sweep.toml --store sweep.zarr --cluster slurm.toml
#
# The arguments are those of `velsweep run`. For a sweep on a single node, leave out --cluster and
# ask for more cores: sbatch --cpus-per-task=64 --mem=64G slurm-driver.sh ...
#
# Shortly before its time limit the job stops the sweep and requeues itself. Whenever it is
# requeued, also after preemption or a node's failure, it carries on from the store.

#SBATCH --job-name=velsweep-driver
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --output=velsweep-driver-%j.log
#SBATCH --open-mode=append

# Put velsweep on the PATH here if it is not when you submit, for example:
# source ~/velsweep/.venv/bin/activate

# In the background, because bash runs no trap while it waits for a command in the foreground.
velsweep run "$@" &
driver=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM "$driver"' USR1
trap 'kill -TERM "$driver"' TERM

wait "$driver"
status=$?
# A trap ends the wait early, while the driver is still cancelling its workers' jobs.
while kill -0 "$driver" 2>/dev/null; do
    wait "$driver"
    status=$?
done

if $out_of_time && [ "$status" -ne 0 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

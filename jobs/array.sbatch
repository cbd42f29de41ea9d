#!/bin/bash
# Many problems, one for each line of LIST. Line 3, a/b.json, is solved into OUTDIR/3-b.json.
# Each task saves and requeues itself as in solve.sbatch.
#
#     ls problems/*.json > list.txt
#     sbatch --array=1-$(grep -c '' list.txt) jobs/array.sbatch list.txt OUTDIR [flags of hpcsdp solve]

# ---- Your site: edit from here ----------------------------------------------------------------
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --time=04:00:00
##SBATCH --mem=16G                 # `hpcsdp plan` predicts the need
#SBATCH --signal=USR1@300          # seconds before the limit: allow for one iteration and a save
#SBATCH --job-name=hpcsdp
#SBATCH --output=%x-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
# module load python
# source "$HOME/hpcsdp/.venv/bin/activate"
MPI=${MPI:-pmi2}                   # pmi2 for MPICH and its kin, pmix for Open MPI
MAX_REQUEUES=${MAX_REQUEUES:-100}
# ---- to here ----------------------------------------------------------------------------------

set -u
usage="usage: sbatch --array=1-N array.sbatch LIST OUTDIR [flags of hpcsdp solve]"
list=${1:?$usage} out=${2:?$usage} line=${SLURM_ARRAY_TASK_ID:?$usage}
job=${SLURM_ARRAY_JOB_ID}_$line
shift 2
input=$(LC_ALL=C awk -v line="$line" 'NR == line { sub(/^\357\273\277/, ""); sub(/[ \t\r]+$/, ""); print }' "$list")
: "${input:?line $line of $list names no problem (lines count from 1)}"

trap : TERM USR1 # outlive the signal: when this script ends, SLURM kills the ranks
# A dead rank ends the job after --wait. Killing at once would hide the status of an orderly stop.
srun --mpi="$MPI" --kill-on-bad-exit=0 --wait=30 \
    hpcsdp solve "$input" --outDir "$out/$line-$(basename "$input")" "$@"
status=$?

# SIGUSR1 before the time limit, or SIGTERM on preemption, made hpcsdp save and stop. If the job is
# no longer running, it was cancelled or SLURM is requeuing it already.
if ((status == 15 || status == 138 || status == 143)) && [[ $(squeue -h -j "$job" -o %T) == RUNNING ]]; then
    ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)) && scontrol requeue "$job"
fi
exit "$status"

#!/bin/bash
# Runs a sweep, and then writes its tables and report into the folder OUT. The job requeues itself until the
# sweep is finished. Each of its starts is called a leg.
#
#     source .venv-mpi/bin/activate
#     sbatch jobs/sweep-then-analyse.sbatch CONFIG OUT.h5
#
#SBATCH --job-name=hpcring
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --output=hpcring-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

set -eo pipefail
config=${1:?give a config and an output file}
output=${2:?give an output file after the config}

# Load the modules with which you ran tools/setup-mpi.sh here, unless they are loaded when you submit:
# module load python openmpi hdf5

# A leg stops one margin before the job's limit, which also leaves the last leg time for the analysis.
hpcring submit --in-job "$config" -o "$output" --max-restarts 20 --margin 10m &
leg=$!

# SLURM may signal only this shell. So pass its signals on, and wait until the leg has saved its work.
trap 'kill -TERM $leg || true' TERM
trap 'kill -USR1 $leg || true' USR1
while kill -0 $leg 2>/dev/null; do wait $leg || true; done

# Only a finished sweep gives status 0, so any earlier leg ends the script here.
wait $leg

folder=${output%.*}
hpcring report "$output" -o "$folder"
hpcring export "$output" >"$folder/runs.csv"

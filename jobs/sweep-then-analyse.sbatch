#!/bin/bash
# A sweep, requeued as often as it needs, and then its tables and report in the folder OUT.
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

# The modules that were loaded when tools/setup-mpi.sh ran, unless they are loaded as you submit:
# module load python openmpi hdf5

# The margin also leaves the last leg time for the analysis.
hpcring submit --in-job "$config" -o "$output" --max-restarts 20 --margin 10m &
leg=$!

# SLURM may signal this shell alone. It has to pass that on, and to outlive the leg's last checkpoint.
trap 'kill -TERM $leg || true' TERM
trap 'kill -USR1 $leg || true' USR1
while kill -0 $leg 2>/dev/null; do wait $leg || true; done

# Only a finished sweep gives status 0, so any earlier leg ends the script here.
wait $leg

folder=${output%.*}
hpcring report "$output" -o "$folder"
hpcring export "$output" >"$folder/runs.csv"

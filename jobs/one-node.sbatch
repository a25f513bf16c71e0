#!/bin/bash
# A sweep on one node. The job stops before its limit and requeues itself until the sweep is finished.
#
#     source .venv-mpi/bin/activate
#     sbatch jobs/one-node.sbatch CONFIG OUT.h5
#
# Edit the lines below, or override them: sbatch --account=NAME --ntasks=64 jobs/one-node.sbatch ...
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

exec hpcring submit --in-job "$config" -o "$output" --max-restarts 20

#!/bin/bash
# A sweep on several nodes. The job stops before its limit and requeues itself until the sweep is finished.
#
#     source .venv-mpi/bin/activate
#     sbatch jobs/many-nodes.sbatch CONFIG OUT.h5
#
# Every node must see CONFIG, OUT.h5 and the environment: keep them on a shared file system.
# Each task is one MPI rank, with a thread for each of its cores. Keep one core for each task,
# unless there are fewer runs than cores and N is about a million or more.
#SBATCH --job-name=hpcring
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=64
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --output=hpcring-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

set -eo pipefail
config=${1:?give a config and an output file}
output=${2:?give an output file after the config}

# Load the modules with which you ran tools/setup-mpi.sh here, unless they are loaded when you submit:
# module load python openmpi hdf5

# --writer mpio fails at once if this h5py cannot write collectively.
# If your site starts MPI programs in a way of its own, add for instance --launcher "srun --mpi=pmix_v4".
exec hpcring submit --in-job "$config" -o "$output" --max-restarts 20 --writer mpio --checkpoint-every 10m

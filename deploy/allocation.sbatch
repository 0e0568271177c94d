#!/usr/bin/env bash
# Run the scheduler, the workers and the job in one Slurm allocation, with a worker for each task:
#
#   sbatch [--nodes N --time ...] deploy/allocation.sbatch EDGES -o OUT [OPTIONS...]
#
# Submit it from a shared folder, with `dirembed` on the PATH. If time runs out, submit it again:
# the job resumes from its last checkpoint.
#SBATCH --job-name=dirembed
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=02:00:00
set -euo pipefail

private=$(mktemp -d "$PWD/.dirembed-allocation.XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$private"' EXIT

# Anyone who can connect to Dask can run code, so require TLS with a key made for this job alone.
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=dirembed \
  -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in SCHEDULER WORKER CLIENT; do
  export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
  export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done

# The job keeps itself within the memory limit, and a worker that paused would never resume.
export DASK_DISTRIBUTED__WORKER__MEMORY__{TARGET,SPILL,PAUSE}=False

# Set DASK_INTERFACE to the fast network, such as ib0.
common_flags=(--scheduler-file "$private/scheduler.json" --protocol tls --no-dashboard
  --dashboard-address 127.0.0.1:0 ${DASK_INTERFACE:+--interface "$DASK_INTERFACE"})
tasks=${SLURM_NTASKS:-$SLURM_JOB_NUM_NODES}
tasks_per_node=$(((tasks + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
cpus=${SLURM_CPUS_PER_TASK:-1}
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus * tasks_per_node))}
# With --mem=0, Slurm gives all of a node's memory and does not say how much. Dask reads a limit of
# at most 1 as a fraction of the node's memory.
limit=$(awk "BEGIN { print $megabytes ? int($megabytes / $tasks_per_node) \"MiB\" : 1 / $tasks_per_node }")

dask scheduler "${common_flags[@]}" --port 0 &
srun --cpus-per-task "$cpus" dask worker "${common_flags[@]}" \
  --nthreads "$cpus" --memory-limit "$limit" &

address=$(
  timeout 600 python - "$private/scheduler.json" "$tasks" <<'PYTHON'
import sys
from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(int(sys.argv[2]))
    print(client.scheduler.address)
PYTHON
)
dirembed embed "$@" --scheduler "$address"

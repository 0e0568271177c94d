#!/usr/bin/env bash
# Keep a Dask cluster running on loopback, so that a series of jobs need not each start one:
#
#   deploy/local-cluster.sh [WORKERS] [PORT] &
#   dirembed embed edges.parquet -o out --scheduler tcp://127.0.0.1:8786
#
# Anyone with an account on this machine can run code on the cluster, as you.
set -euo pipefail
workers=${1:-2}
port=${2:-8786}

dask scheduler --host 127.0.0.1 --port "$port" --dashboard-address 127.0.0.1:0 &
scheduler=$!
dask worker "tcp://127.0.0.1:$port" --host 127.0.0.1 --dashboard-address 127.0.0.1:0 \
  --nworkers "$workers" --death-timeout 60 &
nannies=$!

# Stop the scheduler last: a worker that is still starting cannot stop until it has connected.
stop() { kill "$1" 2>/dev/null && wait "$1" || true; }
trap 'stop $nannies; stop $scheduler' EXIT
wait $scheduler

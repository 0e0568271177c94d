#!/usr/bin/env bash
# Run `dirembed embed` on a batch queue, from a login node:
#
#   jobs/cluster.sh PROFILE.yaml EDGES -o OUT [OPTIONS...]
#
# After a cluster or storage failure (status 4), it tries up to twice more, and resumes from the
# checkpoints. A retry would not help with any other failure.
set -uo pipefail
profile=$1
shift

for try in 1 2 3; do
  dirembed embed "$@" --cluster "$profile"
  status=$?
  [[ $status == 4 && $try != 3 ]] || exit $status
  echo "trying again in ${RETRY_SECONDS:=300} s" >&2
  sleep "$RETRY_SECONDS"
done

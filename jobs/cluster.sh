#!/usr/bin/env bash
# The cluster run, from a login node:
#
#   jobs/cluster.sh PROFILE.yaml EDGES -o OUT [OPTIONS...]
#
# Only a cluster or storage failure (status 4) is worth another try, and that resumes.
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

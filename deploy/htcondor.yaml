# dirembed embed EDGES -o OUT --cluster htcondor.yaml     (add --dry-run to see the job script)

kind: htcondor
jobs: 4            # how many jobs to keep in the queue or running
min_workers: 2     # start once this many workers have connected; later ones join the job
timeout: 2h        # give up after waiting this long for enough workers

# The keys below are passed to dask_jobqueue.HTCondorCluster. Cores and memory are for each job.
cores: 16
memory: 64GB
disk: 10GB                      # required; the job's own files go to the work directory
# HTCondor has no walltime. If your pool limits run time, have workers leave before it:
# worker_extra_args: [--lifetime, 110m]
job_extra_directives:
  should_transfer_files: "NO"   # the job needs a shared filesystem
log_directory: dirembed-logs    # must be shared: it also holds the TLS keys while the job runs
# interface: ib0                # the fast network, if the driver's machine is on it too
# job_script_prologue:
#   - module load python

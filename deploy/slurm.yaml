# dirembed embed EDGES -o OUT --cluster slurm.yaml     (add --dry-run to see the job script)

kind: slurm
jobs: 4            # how many jobs to keep in the queue or running
min_workers: 2     # start once this many workers have connected; later ones join the job
timeout: 2h        # give up after waiting this long for enough workers

# The keys below are passed to dask_jobqueue.SLURMCluster. Cores and memory are for each job.
cores: 16
memory: 64GB
walltime: "02:00:00"            # workers leave shortly before this, and are replaced
# queue: batch                  # the partition
# account: my-project
log_directory: dirembed-logs    # must be shared: it also holds the TLS keys while the job runs
# interface: ib0                # the fast network, if the driver's machine is on it too
# job_script_prologue:
#   - module load python

# dirembed embed EDGES -o OUT --cluster lsf.yaml     (add --dry-run to see the job script)

kind: lsf
jobs: 4            # how many jobs to keep in the queue or running
min_workers: 2     # start once this many workers have connected; later ones join the job
timeout: 2h        # give up after waiting this long for enough workers

# The keys below are passed to dask_jobqueue.LSFCluster. Cores and memory are for each job.
cores: 16
memory: 64GB
walltime: "02:00"               # hours and minutes; workers leave shortly before, and are replaced
lsf_units: mb                   # as LSF_UNIT_FOR_LIMITS at your site
use_stdin: true                 # submit as `bsub < script`
# queue: normal
# project: my-project
log_directory: dirembed-logs    # must be shared: it also holds the TLS keys while the job runs
# interface: ib0                # the fast network, if the driver's machine is on it too
# job_script_prologue:
#   - module load python

# dirembed embed EDGES -o OUT --cluster pbs.yaml     (add --dry-run to see the job script)

kind: pbs
jobs: 4            # how many jobs to keep in the queue or running
min_workers: 2     # start once this many workers have connected; later ones join the job
timeout: 2h        # give up after waiting this long for enough workers

# The keys below are passed to dask_jobqueue.PBSCluster. Cores and memory are for each job.
cores: 16
memory: 64GB
walltime: "02:00:00"            # workers leave shortly before this, and are replaced
# queue: regular
# account: my-project
# resource_spec: nodes=1:ppn=16,mem=64gb    # for Torque; the default is PBS Pro's `select`
log_directory: dirembed-logs    # must be shared: it also holds the TLS keys while the job runs
# interface: ib0                # the fast network, if the driver's machine is on it too
# job_script_prologue:
#   - module load python

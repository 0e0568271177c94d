# dirembed embed EDGES -o OUT --cluster sge.yaml     (add --dry-run to see the job script)

kind: sge
jobs: 4            # how many jobs to keep in the queue or running
min_workers: 2     # start once this many workers have connected; later ones join the job
timeout: 2h        # give up after waiting this long for enough workers

# The keys below are passed to dask_jobqueue.SGECluster. Cores and memory are for each job.
cores: 16
memory: 64GB
walltime: "02:00:00"            # workers leave shortly before this, and are replaced
# dask-jobqueue does not pass `cores` and `memory` to SGE, so request both again in your site's terms.
# Avoid h_vmem. It limits address space, and mapped files and threads make that far exceed memory use.
resource_spec: mem_free=4G      # for each slot; some sites call it h_rss or m_mem_free
job_extra_directives:
  - -pe smp 16
  - -S /bin/bash                # SGE may otherwise run the script with csh
# queue: all.q
log_directory: dirembed-logs    # must be shared: it also holds the TLS keys while the job runs
# interface: ib0                # the fast network, if the driver's machine is on it too
# job_script_prologue:
#   - module load python

# Runs jobs/nightly.toml on Kubernetes. It needs the image built from deploy/Containerfile, a
# PersistentVolumeClaim that holds edges/, and the job file as a ConfigMap:
#   kubectl create configmap dirembed --from-file jobs/nightly.toml
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dirembed
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A retry resumes from the checkpoints on the volume. It cannot help with bad input (status 2),
      # a solve that did not converge (3), or an input that has changed beyond max-change (5).
      backoffLimit: 3
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {containerName: embed, operator: In, values: [2, 3, 5]}
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, fsGroup: 10001}
          containers:
            - name: embed
              image: dask-dirembed:0.5.0
              args: [embed, --config, /etc/dirembed/nightly.toml]
              # The job reads these limits, and streams the matrix from disk if it does not fit in memory.
              resources:
                limits: {cpu: "8", memory: 16Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: config, mountPath: /etc/dirembed, readOnly: true}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: dirembed}
            - name: config
              configMap: {name: dirembed}

# The nightly stage on Kubernetes. It needs the image, a claim that holds edges/, and the job file:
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
      # A retry resumes from the checkpoints on the volume. It cannot help status 2, 3 or 5.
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
              image: dask-dirembed:0.4.0
              args: [embed, --config, /etc/dirembed/nightly.toml]
              # The job reads these limits, and streams its blocks if they do not fit.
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

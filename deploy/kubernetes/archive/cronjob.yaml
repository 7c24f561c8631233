# The alert FairfillArchiveStale knows this job by the words fairfill-archive in its name.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fairfill-archive
  labels:
    app.kubernetes.io/name: fairfill-archive
spec:
  # Choose a time after your cut-off at which the trade date that has closed is yesterday's in UTC.
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # A job that hangs must not keep the next night's from starting.
      activeDeadlineSeconds: 14400
      template:
        metadata:
          labels:
            app.kubernetes.io/name: fairfill-archive
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: archive
              image: fairfill  # named in full by the kustomization above
              # Each step runs even if the other fails, and the job fails if either does.
              command:
                - sh
                - -c
                - |
                  status=0
                  fairfill archive /archive || status=$?
                  fairfill statement --trade-date "$(date -u -d yesterday +%F)" --publish || status=$?
                  exit $status
              envFrom:
                - configMapRef:
                    name: fairfill
                # Its own, so that it can be a Kafka user who may write only statements.
                - secretRef:
                    name: fairfill-archive
                    optional: true
              # The statement holds the blocks of every partition, as the console does.
              resources:
                requests: {cpu: "1", memory: 1Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              terminationMessagePolicy: FallbackToLogsOnError
              volumeMounts:
                - name: settings
                  mountPath: /etc/fairfill
                  readOnly: true
                - name: archive
                  mountPath: /archive
          volumes:
            - name: settings
              configMap:
                name: fairfill
            - name: archive
              persistentVolumeClaim:
                claimName: fairfill-archive

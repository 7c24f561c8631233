# The console has no login, so it listens on the pod's loopback and has no Service. Reach it with
#   kubectl port-forward deployment/fairfill-console 9465
# or add a proxy that signs users in to this pod. See docs/auditing.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairfill-console
  labels:
    app.kubernetes.io/name: fairfill-console
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: fairfill-console
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairfill-console
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: console
          image: fairfill  # named in full by kustomization.yaml
          args: [console]
          envFrom:
            - configMapRef:
                name: fairfill
            # Its own, so that it can be a Kafka user who may only read.
            - secretRef:
                name: fairfill-console
                optional: true
          # It holds the blocks of every partition, so it needs the memory of all the service's pods together.
          resources:
            requests: {cpu: 100m, memory: 1Gi}
            limits: {cpu: "1", memory: 4Gi}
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
      volumes:
        - name: settings
          configMap:
            name: fairfill

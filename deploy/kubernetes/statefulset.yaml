# A StatefulSet for its pods' names alone: all state is in Kafka. A pod that comes back under the same name
# fences its predecessor, and settles the transaction that it left open.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fairfill
  labels:
    app.kubernetes.io/name: fairfill
spec:
  serviceName: fairfill
  replicas: 2
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: fairfill
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairfill
    spec:
      # A Service named fairfill-kafka or fairfill-metrics would set variables that read as settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: fairfill
      containers:
        - name: fairfill
          image: fairfill  # named in full by kustomization.yaml
          args: [run]
          env:
            - name: FAIRFILL_INSTANCE_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          envFrom:
            - configMapRef:
                name: fairfill
            - secretRef:
                name: fairfill
                optional: true
          ports:
            - name: metrics
              containerPort: 9464
          # The port opens once the topics are checked. A restore, however long, passes /healthz.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          # One thread allocates, and commits and the Kafka client need the rest. See docs/operations.md for memory.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          # For files that you add to the ConfigMap, such as a private CA's certificate.
          volumeMounts:
            - name: settings
              mountPath: /etc/fairfill
              readOnly: true
      volumes:
        - name: settings
          configMap:
            name: fairfill

# A StatefulSet for the same reason as the service's: a pod that keeps its name settles its own transaction.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fairfill-fix
  labels:
    app.kubernetes.io/name: fairfill-fix
spec:
  serviceName: fairfill-fix
  replicas: 2
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: fairfill-fix
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fairfill-fix
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: bridge
          image: fairfill  # named in full by kustomization.yaml
          args: [fix, bridge]
          env:
            - name: FAIRFILL_INSTANCE_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: FAIRFILL_METRICS_PORT
              value: "9466"
          envFrom:
            - configMapRef:
                name: fairfill
            - secretRef:
                name: fairfill-fix
                optional: true
          ports:
            - name: metrics
              containerPort: 9466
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
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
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

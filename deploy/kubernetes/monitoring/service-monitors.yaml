# The job takes the Service's name.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: fairfill
  labels:
    app.kubernetes.io/name: fairfill
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: fairfill
  endpoints:
    - port: metrics
      interval: 15s
---
# With no bridge this selects nothing, so there is no such job and no alert.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: fairfill-fix
  labels:
    app.kubernetes.io/name: fairfill-fix
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: fairfill-fix
  endpoints:
    - port: metrics
      interval: 15s
      relabelings:
        # The alerts and the dashboard know a bridge by a job name that ends in -fix, even under a nameSuffix.
        - action: replace
          sourceLabels: [__meta_kubernetes_service_name]
          regex: (.*fairfill)-fix(.*)
          replacement: ${1}${2}-fix
          targetLabel: job

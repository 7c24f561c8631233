apiVersion: v1
kind: Service
metadata:
  name: fairfill-fix
  labels:
    app.kubernetes.io/name: fairfill-fix
spec:
  clusterIP: None
  # An instance that is cut off is the one whose metrics are wanted most.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: fairfill-fix
  ports:
    - name: metrics
      port: 9466
      targetPort: metrics

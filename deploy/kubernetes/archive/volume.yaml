# The archive must outlive the Kafka cluster, so copy this volume to another site. Deleting the claim may delete it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fairfill-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Gi}

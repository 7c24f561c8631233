apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - statefulset.yaml
  - disruption-budget.yaml
  - console.yaml
components:
  # - archive  # once volume.yaml asks for storage that suits you
  # - fix-bridge  # once fairfill.env has its settings
  # - monitoring  # if the cluster has the Prometheus Operator
configurations:
  - name-references.yaml
images:
  - name: fairfill
    newName: registry.example.com/fairfill  # where you pushed the image
    newTag: 0.3.0
# The map's name takes a hash of the file, so a change of settings rolls the pods.
configMapGenerator:
  - name: fairfill
    envs:
      - fairfill.env
# This changes nothing, but makes kustomize remember these names. Without it, a build that lists both this folder and
# an overlay of it points this deployment's selectors and Secrets at the overlay's.
patches:
  - target: {kind: StatefulSet|Deployment|Service|CronJob|PersistentVolumeClaim}
    patch: '[{"op": "copy", "from": "/metadata/name", "path": "/metadata/name"}]'

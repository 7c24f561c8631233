apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - statefulset.yaml
  - disruption-budget.yaml
  - console.yaml
# components: [fix-bridge]  # once fairfill.env has its settings
images:
  - name: fairfill
    newName: registry.example.com/fairfill  # where you pushed the image
    newTag: 0.3.0
# The map's name takes a hash of the file, so a change of settings rolls the pods.
configMapGenerator:
  - name: fairfill
    envs:
      - fairfill.env

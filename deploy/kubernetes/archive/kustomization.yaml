# The nightly job. Name this folder under `components` in the kustomization above it. See docs/reference/archive.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - volume.yaml
  - cronjob.yaml

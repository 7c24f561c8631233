# The FIX bridge. Name this folder under `components` in the kustomization above it. See docs/reference/fix.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service.yaml
  - statefulset.yaml

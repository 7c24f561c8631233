# Scraping and alerts for the Prometheus Operator. Name this folder under `components` in the kustomization above it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-monitors.yaml
  - rules.yaml

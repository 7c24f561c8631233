# A second deployment, which can share a namespace and a Kafka cluster with the first. Copy this folder for each.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../kubernetes
nameSuffix: -staging
# Replaced and not merged, so that no topic, group id or FIX session of the first deployment is inherited.
configMapGenerator:
  - name: fairfill
    behavior: replace
    envs:
      - fairfill.env
# The first deployment's alert rules cover every deployment that its Prometheus scrapes.
patches:
  - target: {kind: PrometheusRule}
    patch: |
      $patch: delete
      apiVersion: monitoring.coreos.com/v1
      kind: PrometheusRule
      metadata: {name: fairfill}

# This is read by kustomize, and is not applied. It says which fields repeat a workload's name, so that an overlay's
# nameSuffix or namePrefix reaches them, and the overlay selects its own pods and reads its own Secrets.
#
# A label added to tell overlays apart would not do. A selector cannot be changed once it is applied, so the first
# deployment's would go on matching the pods of every overlay.
nameReference:
  - kind: StatefulSet
    group: apps
    fieldSpecs:
      - {kind: StatefulSet, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: StatefulSet, path: spec/selector/matchLabels/app.kubernetes.io\/name}
      - {kind: StatefulSet, path: spec/template/metadata/labels/app.kubernetes.io\/name}
      - {kind: StatefulSet, path: spec/template/spec/containers/envFrom/secretRef/name}
      - kind: StatefulSet
        path: spec/template/spec/affinity/podAntiAffinity/preferredDuringSchedulingIgnoredDuringExecution/podAffinityTerm/labelSelector/matchLabels/app.kubernetes.io\/name
      - {kind: Service, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: Service, path: spec/selector/app.kubernetes.io\/name}
      - {kind: PodDisruptionBudget, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: PodDisruptionBudget, path: spec/selector/matchLabels/app.kubernetes.io\/name}
      - {kind: ServiceMonitor, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: ServiceMonitor, path: spec/selector/matchLabels/app.kubernetes.io\/name}
  - kind: Deployment
    group: apps
    fieldSpecs:
      - {kind: Deployment, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: Deployment, path: spec/selector/matchLabels/app.kubernetes.io\/name}
      - {kind: Deployment, path: spec/template/metadata/labels/app.kubernetes.io\/name}
      - {kind: Deployment, path: spec/template/spec/containers/envFrom/secretRef/name}
  - kind: CronJob
    group: batch
    fieldSpecs:
      - {kind: CronJob, path: metadata/labels/app.kubernetes.io\/name}
      - {kind: CronJob, path: spec/jobTemplate/spec/template/metadata/labels/app.kubernetes.io\/name}
      - {kind: CronJob, path: spec/jobTemplate/spec/template/spec/containers/envFrom/secretRef/name}

apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: combex
labels:
  - pairs:
      app.kubernetes.io/name: combex
    includeSelectors: false
    includeTemplates: true
resources:
  - namespace.yaml
  - nats
  - services
  - autoscaling.yaml
  - disruption-budgets.yaml
  - network-policies.yaml
patches:
  - path: restricted.yaml
    target:
      kind: Deployment|StatefulSet
images:
  - name: combex
    newTag: 0.2.0

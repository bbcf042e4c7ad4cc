# For a laptop's cluster: no KEDA, Prometheus or TLS, one pod of each service, and little reserved.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: combex
resources:
  - ../../base
components:
  - ../../components/without-keda
replicas:
  - {name: gateway, count: 1}
  - {name: keeper, count: 1}
  - {name: ledger, count: 1}
patches:
  - target:
      kind: Deployment|StatefulSet
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources/requests
        value: {cpu: 20m, memory: 128Mi}

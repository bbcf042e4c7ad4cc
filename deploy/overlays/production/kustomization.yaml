apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: combex
resources:
  - ../../base
  - traders.yaml
components:
  - ../../components/monitoring
images:
  - name: combex
    newName: registry.example/combex  # Where you pushed the image.
replicas:
  - {name: console, count: 2}
configMapGenerator:
  - name: nats-config
    behavior: merge
    files: [client-tls.conf, route-tls.conf]
  - name: settings
    behavior: merge
    literals:
      - COMBEX_URL=tls://nats-0.nats:4222,tls://nats-1.nats:4222,tls://nats-2.nats:4222
      - COMBEX_TLS_CA=/etc/combex/tls/ca.crt
patches:
  - path: nats.yaml
  - path: every-service.yaml
    target:
      kind: Deployment|StatefulSet
      name: gateway|keeper|.*-clearer|quote-publisher|ledger|console
  - target: {kind: StatefulSet, name: nats}
    patch: |
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 200Gi}
  - target: {kind: ScaledObject}
    patch: |
      - {op: replace, path: /spec/minReplicaCount, value: 2}

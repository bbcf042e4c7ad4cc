apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - gateway.yaml
  - keeper.yaml
  - single-clearer.yaml
  - combo-clearer.yaml
  - quote-publisher.yaml
  - ledger.yaml
  - console.yaml
patches:
  - path: every-service.yaml
    target:
      kind: Deployment|StatefulSet
# A generated name ends in a hash of the contents, so a change restarts the pods that read it.
configMapGenerator:
  - name: rules
    files: [rules.toml]
  - name: settings
    literals:
      - COMBEX_URL=nats://nats-0.nats:4222,nats://nats-1.nats:4222,nats://nats-2.nats:4222
      - COMBEX_CREDENTIALS=/etc/combex/credentials/seed.nk
      - COMBEX_RULES_FILE=/etc/combex/rules/rules.toml
      - COMBEX_HTTP=0.0.0.0:9100
      - COMBEX_REPLICAS=3

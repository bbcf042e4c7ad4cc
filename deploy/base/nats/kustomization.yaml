apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - services.yaml
configMapGenerator:
  - name: nats-config
    files: [nats.conf, start.sh]
    literals:
      - client-tls.conf=# No TLS.
      - route-tls.conf=# No TLS.

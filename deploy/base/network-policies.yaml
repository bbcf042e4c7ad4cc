apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nothing-but-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address, since a node-local DNS cache is in no namespace.
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nats
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: nats}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 4222}]
      from:
        - podSelector:
            matchLabels: {combex/tier: service}
        - namespaceSelector:
            matchLabels: {combex/traders: "true"}
    - ports: [{port: 6222}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: nats}
    # The monitoring port asks for no login, and shows every account and connection.
    - ports: [{port: 8222}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: keda}
        - namespaceSelector:
            matchLabels: {combex/operators: "true"}
  egress:
    - ports: [{port: 6222}]
      to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: nats}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: services
spec:
  podSelector:
    matchLabels: {combex/tier: service}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 9100}]
      from:
        - namespaceSelector:
            matchLabels: {combex/monitoring: "true"}
  egress:
    - ports: [{port: 4222}]
      to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: nats}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: console
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: console}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8080}]
      from:
        - namespaceSelector:
            matchLabels: {combex/console: "true"}

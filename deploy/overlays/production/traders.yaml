# With TLS on, traders may come from anywhere that can reach the Service named exchange.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: traders
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: nats}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 4222}]

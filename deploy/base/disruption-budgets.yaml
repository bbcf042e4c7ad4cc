# One pod of each kind at a time. For NATS, that keeps a majority.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: nats}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: nats}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: keeper}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: keeper}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: single-clearer}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: single-clearer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: combo-clearer}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: combo-clearer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: quote-publisher}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: quote-publisher}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: ledger}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: ledger}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: console}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: console}

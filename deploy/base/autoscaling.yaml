# KEDA aims at one clearer for every lagThreshold jobs that wait or run. It finds the queue's leader at
# <server name>.<endpoint>, so the endpoint has to be the headless Service.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: single-clearer
spec:
  scaleTargetRef: {name: single-clearer}
  minReplicaCount: 1
  maxReplicaCount: 8
  triggers:
    - type: nats-jetstream
      metadata:
        natsServerMonitoringEndpoint: nats.combex.svc:8222
        account: EXCHANGE
        stream: JOBS
        consumer: single
        lagThreshold: "4"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: combo-clearer
spec:
  scaleTargetRef: {name: combo-clearer}
  minReplicaCount: 1
  maxReplicaCount: 16
  triggers:
    - type: nats-jetstream
      metadata:
        natsServerMonitoringEndpoint: nats.combex.svc:8222
        account: EXCHANGE
        stream: JOBS
        consumer: combo
        lagThreshold: "1"

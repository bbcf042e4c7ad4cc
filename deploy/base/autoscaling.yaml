# KEDA aims at one clearer for every lagThreshold jobs that wait or run. It finds the queue's leader at
# <server name>.<endpoint>, so the endpoint has to be the headless Service. It gives up at the first node
# that it can't reach, and then holds the fallback's count, which does not depend on the queue.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: single-clearer
spec:
  scaleTargetRef: {name: single-clearer}
  minReplicaCount: 1
  maxReplicaCount: 8
  fallback: {failureThreshold: 3, replicas: 4}
  triggers:
    - type: nats-jetstream
      metricType: AverageValue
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
  fallback: {failureThreshold: 3, replicas: 4}
  triggers:
    - type: nats-jetstream
      metricType: AverageValue
      metadata:
        natsServerMonitoringEndpoint: nats.combex.svc:8222
        account: EXCHANGE
        stream: JOBS
        consumer: combo
        lagThreshold: "1"

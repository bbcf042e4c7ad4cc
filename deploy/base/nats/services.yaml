# Gives each node a name, for the other nodes, the services and KEDA.
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/component: nats}
  ports:
    - {name: client, port: 4222}
    - {name: route, port: 6222}
    - {name: monitor, port: 8222}
---
# Where traders connect.
apiVersion: v1
kind: Service
metadata:
  name: exchange
spec:
  selector: {app.kubernetes.io/component: nats}
  ports:
    - {name: client, port: 4222}

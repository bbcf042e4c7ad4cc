apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quote-publisher
spec:
  serviceName: quote-publisher
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/component: quote-publisher}
  template:
    metadata:
      labels: {app.kubernetes.io/component: quote-publisher}
    spec:
      containers:
        - name: main
          args: [serve, quote-publisher]
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
            # The number after the slash must equal the number of replicas.
            - {name: COMBEX_SHARD, value: $(POD_INDEX)/1}
          resources:
            requests: {cpu: 600m, memory: 768Mi}
            limits: {memory: 2Gi}
      volumes:
        - name: credentials
          secret: {secretName: quote-publisher-credentials, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: quote-publisher
spec:
  clusterIP: None
  selector: {app.kubernetes.io/component: quote-publisher}

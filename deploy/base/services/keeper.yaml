# Books are placed by the keepers' names. A pod that comes back under its old name takes its books at once,
# where a new name would wait for the old lease to run out, and would move other keepers' books as well.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: keeper
spec:
  serviceName: keeper
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/component: keeper}
  template:
    metadata:
      labels: {app.kubernetes.io/component: keeper}
    spec:
      containers:
        - name: main
          args: [serve, keeper]
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {memory: 2Gi}
      volumes:
        - name: credentials
          secret: {secretName: keeper-credentials, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: keeper
spec:
  clusterIP: None
  selector: {app.kubernetes.io/component: keeper}

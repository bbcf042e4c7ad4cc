# KEDA sets the number of replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: single-clearer
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: single-clearer}
  template:
    metadata:
      labels: {app.kubernetes.io/component: single-clearer}
    spec:
      containers:
        - name: main
          args: [serve, single-clearer]
          resources:
            requests: {cpu: 300m, memory: 384Mi}
            limits: {memory: 1Gi}
      volumes:
        - name: credentials
          secret: {secretName: single-clearer-credentials, defaultMode: 0440}

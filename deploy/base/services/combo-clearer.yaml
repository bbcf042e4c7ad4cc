# KEDA sets the number of replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: combo-clearer
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: combo-clearer}
  template:
    metadata:
      labels: {app.kubernetes.io/component: combo-clearer}
    spec:
      containers:
        - name: main
          args: [serve, combo-clearer]
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
      volumes:
        - name: credentials
          secret: {secretName: combo-clearer-credentials, defaultMode: 0440}

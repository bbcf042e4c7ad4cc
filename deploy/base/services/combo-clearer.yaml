# KEDA sets the number of replicas.
# A basket auction works flat out against a deadline, so a smaller share of a core would mean a worse match.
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
            requests: {cpu: 1, memory: 512Mi}
            limits: {memory: 2Gi}
      volumes:
        - name: credentials
          secret: {secretName: combo-clearer-credentials, defaultMode: 0440}

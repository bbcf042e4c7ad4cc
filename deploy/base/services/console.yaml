apiVersion: apps/v1
kind: Deployment
metadata:
  name: console
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/component: console}
  template:
    metadata:
      labels: {app.kubernetes.io/component: console}
    spec:
      containers:
        - name: main
          args: [serve, console]
          env:
            - {name: COMBEX_LISTEN, value: "0.0.0.0:8080"}
          ports:
            - {name: web, containerPort: 8080}
          resources:
            requests: {cpu: 50m, memory: 256Mi}
            limits: {memory: 1Gi}
      volumes:
        - name: credentials
          secret: {secretName: console-credentials, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: console
spec:
  selector: {app.kubernetes.io/component: console}
  ports:
    - {name: web, port: 8080}

# Merged into every service's workload.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-service
spec:
  template:
    metadata:
      labels: {combex/tier: service}
    spec:
      terminationGracePeriodSeconds: 20  # A service gives itself 10 s to finish.
      containers:
        - name: main
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: COMBEX_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: metrics, containerPort: 9100}
          # Reading a long journal or every fill can take minutes, and must not count as a hang.
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 900
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - {name: credentials, mountPath: /etc/combex/credentials, readOnly: true}
            - {name: rules, mountPath: /etc/combex/rules, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: rules
          configMap: {name: rules}
        - name: scratch
          emptyDir: {sizeLimit: 256Mi}

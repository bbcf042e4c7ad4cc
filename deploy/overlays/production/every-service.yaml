apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-service
spec:
  template:
    spec:
      # Spreads the pods of each service over the nodes.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {combex/tier: service}
          matchLabelKeys: [app.kubernetes.io/component]
      containers:
        - name: main
          volumeMounts:
            - {name: authority, mountPath: /etc/combex/tls, readOnly: true}
      volumes:
        - name: authority
          secret:
            secretName: nats-tls
            items: [{key: ca.crt, path: ca.crt}]  # Not the server's key.

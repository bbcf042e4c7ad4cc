apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  template:
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/component: nats}
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app.kubernetes.io/component: nats}
      containers:
        - name: main
          args: [/etc/nats/accounts/accounts.conf, /etc/nats/tls/tls.crt, /etc/nats/tls/ca.crt]
          env:
            - {name: MAX_FILE_STORE, value: 160GB}
          volumeMounts:
            - {name: tls, mountPath: /etc/nats/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: nats-tls, defaultMode: 0440}

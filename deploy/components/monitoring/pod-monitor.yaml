apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: combex
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {combex/tier: service}
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
          targetLabel: component

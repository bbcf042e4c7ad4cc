apiVersion: v1
kind: Namespace
metadata:
  name: combex
  labels:
    pod-security.kubernetes.io/enforce: restricted

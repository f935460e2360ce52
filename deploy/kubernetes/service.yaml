apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: smclab-artifacts}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
---
# One pod, so that MLflow, which has no authentication, stays on its loopback.
apiVersion: apps/v1
kind: Deployment
metadata: {name: smclab}
spec:
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: smclab}
  template:
    metadata:
      labels: {app.kubernetes.io/name: smclab}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsUser: 10001, runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: api
          image: smclab
          command: [python, -m, service.component, api]
          envFrom: [{secretRef: {name: smclab}}]
          env:
            - {name: SMCLAB_HOST, value: 0.0.0.0}
            - {name: SMCLAB_ALLOWED_HOSTS, value: smclab-api}
          ports: [{containerPort: 8000}]
          readinessProbe: {httpGet: {path: /health, port: 8000}, timeoutSeconds: 10}
          resources: {requests: {cpu: 250m, memory: 1Gi}}
        - name: mlflow
          image: smclab
          command: [python, -m, service.component, mlflow]
          env: &store
            - name: SMCLAB_MLFLOW_STORE
              valueFrom: {secretKeyRef: {name: smclab, key: SMCLAB_DATABASE_URL}}
          resources: {requests: {cpu: 250m, memory: 1Gi}}
          volumeMounts: [{name: artifacts, mountPath: /data}]
        - name: publisher
          image: smclab
          command: [python, -m, service.component, publisher]
          envFrom: [{secretRef: {name: smclab}}]
          env: *store
          resources: {requests: {cpu: 500m, memory: 1Gi}}
      volumes:
        - {name: artifacts, persistentVolumeClaim: {claimName: smclab-artifacts}}
---
apiVersion: v1
kind: Service
metadata: {name: smclab-api}
spec:
  selector: {app.kubernetes.io/name: smclab}
  ports: [{port: 8000}]

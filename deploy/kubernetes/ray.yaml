apiVersion: v1
kind: ConfigMap
metadata: {name: smclab-ray}
data:
  RAY_AUTH_MODE: token
  RAY_USAGE_STATS_ENABLED: "0"
  RAY_USAGE_STATS_REPORT_URL: http://127.0.0.1:9/
  OMP_NUM_THREADS: "1"
  OPENBLAS_NUM_THREADS: "1"
---
# Without this file in its HOME, Ray's head probes cloud metadata addresses.
apiVersion: v1
kind: ConfigMap
metadata: {name: smclab-ray-home}
data:
  ray_bootstrap_config.yaml: "{}"
---
apiVersion: ray.io/v1
kind: RayCluster
metadata: {name: smclab}
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 60
    envFrom:
      - configMapRef: {name: smclab-ray}
      - secretRef: {name: smclab-ray}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"
      include-dashboard: "false"
      object-store-memory: "500000000"
      node-ip-address: $POD_IP
    template:
      spec:
        shareProcessNamespace: true  # by which the runner finds its node
        containers:
          - name: head
            image: smclab
            envFrom:
              - configMapRef: {name: smclab-ray}
              - secretRef: {name: smclab-ray}
            env:
              - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            ports: [{name: gcs-server, containerPort: 6379}]
            # The operator's own probes need wget and Ray's dashboard, which the image lacks.
            readinessProbe: {tcpSocket: {port: 6379}}
            livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 120}
            resources:
              limits: {cpu: "1", memory: 3Gi}
            volumeMounts:
              - {name: ray-logs, mountPath: /tmp/ray}
              - name: ray-home
                mountPath: /home/smclab/ray_bootstrap_config.yaml
                subPath: ray_bootstrap_config.yaml
          - name: runner
            image: smclab
            # An autoscaling cluster's pods do not restart their containers.
            command: [sh, -c, "while :; do python -m service.component runner; sleep 3; done"]
            envFrom:
              - configMapRef: {name: smclab-ray}
              - secretRef: {name: smclab-ray}
              - secretRef: {name: smclab}
            env:
              - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              - {name: SMCLAB_RAY_ADDRESS, value: "$(POD_IP):6379"}
            resources:
              limits: {cpu: "2", memory: 2Gi}
            volumeMounts:
              - {name: ray-logs, mountPath: /tmp/ray}
        volumes:
          - {name: ray-logs, emptyDir: {}}
          - {name: ray-home, configMap: {name: smclab-ray-home}}
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 25
      rayStartParams:
        object-store-memory: "500000000"
        node-ip-address: $POD_IP
        node-manager-port: "6380"
      template:
        spec:
          containers:
            - name: worker
              image: smclab
              envFrom:
                - configMapRef: {name: smclab-ray}
              # The operator's init container asks the head with a copy of env, but not of envFrom.
              env:
                - name: RAY_AUTH_MODE
                  valueFrom: {configMapKeyRef: {name: smclab-ray, key: RAY_AUTH_MODE}}
                - name: RAY_AUTH_TOKEN
                  valueFrom: {secretKeyRef: {name: smclab-ray, key: RAY_AUTH_TOKEN}}
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              readinessProbe: {tcpSocket: {port: 6380}}
              livenessProbe: {tcpSocket: {port: 6380}, initialDelaySeconds: 120}
              resources:
                limits: {cpu: "8", memory: 16Gi}

# Two daemons that follow one Kafka topic. Set the image, the brokers, the topic and the sizes, then:
#   kubectl create secret generic livepath \
#       --from-literal=read-token=$(openssl rand -hex 32) --from-literal=write-token=$(openssl rand -hex 32)
#   kubectl apply -f livepath.yaml
# A new pod reads the topic from its start. If retention has trimmed that, fill the pod's volume
# with `livepath restore` first (docs/replicas.md).
# Without Kafka each pod would keep a graph of its own, so run one replica then.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: livepath
spec:
  serviceName: livepath-pods
  replicas: 2
  podManagementPolicy: Parallel  # no pod needs another
  selector:
    matchLabels: {app.kubernetes.io/name: livepath}
  template:
    metadata:
      labels: {app.kubernetes.io/name: livepath}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7434"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they are variables named LIVEPATH_..., like the daemon's own
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: livepath}
      containers:
        - name: livepath
          image: livepath:0.1.0  # built from ../Dockerfile, and pushed to your registry
          env:
            - {name: LIVEPATH_KAFKA, value: "kafka:9092"}
            - {name: LIVEPATH_TOPIC, value: edges}
            - {name: LIVEPATH_HTTP, value: "[::]:7435"}
            - name: LIVEPATH_READ_TOKEN
              valueFrom:
                secretKeyRef: {name: livepath, key: read-token}
            - name: LIVEPATH_WRITE_TOKEN
              valueFrom:
                secretKeyRef: {name: livepath, key: write-token}
          ports:
            - {name: grpc, containerPort: 7433}
            - {name: metrics, containerPort: 7434}
            - {name: http, containerPort: 7435}
          # /healthz answers from the first seconds on, however long the graph takes to load.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 12
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            preStop:  # the Service drops the pod before SIGTERM makes it refuse calls
              exec: {command: [sleep, "5"]}
          # --memory follows the limit, and a graph that needs more is served from the volume.
          # No limit on the processor: throttling would stall queries during each rebuild.
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/livepath}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
# For clients: the pods that are ready.
apiVersion: v1
kind: Service
metadata:
  name: livepath
spec:
  selector: {app.kubernetes.io/name: livepath}
  ports:
    - {name: grpc, port: 7433, targetPort: grpc}
    - {name: http, port: 7435, targetPort: http}
---
# A name for each pod, ready or not, such as livepath-0.livepath-pods.
apiVersion: v1
kind: Service
metadata:
  name: livepath-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: livepath}
  ports:
    - {name: grpc, port: 7433, targetPort: grpc}
    - {name: metrics, port: 7434, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: livepath
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: livepath}

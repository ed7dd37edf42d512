# Needs matcher.yaml, whose settings it shares.
apiVersion: v1
kind: Service
metadata:
  name: pif-travel-times
  labels: &labels
    app.kubernetes.io/name: pif-travel-times
spec:
  clusterIP: None
  # A pod that is not ready must still be scraped.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pif-travel-times
spec:
  serviceName: pif-travel-times
  replicas: 1
  podManagementPolicy: Parallel
  # A new image, map or model reaches one pod at a time, and the next only when that one is ready.
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: pif-travel-times
  template:
    metadata:
      labels: *labels
    spec:
      # Service links would set PIF_* variables.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # The cache must be writable, and the image's copy is on the read-only root.
        - name: copy-kernels
          image: &image pif:0.3.0
          command: [cp, -r, /var/cache/pif/kernels, /cache/]
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: travel-times
          image: *image
          args: [travel-times]
          securityContext: *restricted
          env:
            - {name: PIF_CONFIG, value: /etc/pif/settings/pif.toml}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            # The first start compiles the map.
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            # It also fails while Kafka is down, which a restart does not cure, so allow ten minutes.
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 15
            failureThreshold: 40
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 3Gi}
          volumeMounts:
            - {name: state, mountPath: /var/lib/pif}
            - {name: cache, mountPath: /var/cache/pif}
            - {name: scratch, mountPath: /tmp}
            - {name: maps, mountPath: /maps, readOnly: true}
            - {name: settings, mountPath: /etc/pif/settings, readOnly: true}
            - {name: kafka, mountPath: /etc/pif/kafka, readOnly: true}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
        - {name: maps, persistentVolumeClaim: {claimName: pif-maps, readOnly: true}}
        - {name: settings, configMap: {name: pif-matcher}}
        - {name: kafka, secret: {secretName: pif-kafka}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi

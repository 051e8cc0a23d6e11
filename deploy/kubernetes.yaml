# Two relaying proxies behind one Service. They keep no state, and choose the
# same instance for a subscriber. Before applying this, name your image and
# your sets below, and create the admin token:
#
#   kubectl create secret generic sbiproxy --from-literal=adminToken="$(openssl rand -hex 16)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: sbiproxy
data:
  sbiproxy.yaml: |
    listen: ":7777"
    admin: ":7780"
    apiRoot: http://sbiproxy:7777
    plmn: {mcc: "001", mnc: "01"}
    store: memory
    sets:
      - id: set1.smsfset.5gc.mnc001.mcc001
        nfType: SMSF
        instances:
          - {id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: "http://smsf-0.smsf:7777"}
          - {id: 5a7c1f0e-0000-4000-8000-000000000002, apiRoot: "http://smsf-1.smsf:7777"}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sbiproxy
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: sbiproxy}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sbiproxy}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # SIGTERM drains the node; keep this above timeouts.shutdown.
      terminationGracePeriodSeconds: 135
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: sbiproxy
          image: sbiproxy:latest
          imagePullPolicy: IfNotPresent
          args: [-config, /etc/sbiproxy/sbiproxy.yaml]
          env:
            - name: SBIPROXY_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: sbiproxy, key: adminToken}
          ports:
            - {name: sbi, containerPort: 7777}
            - {name: admin, containerPort: 7780}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # Lets the Service forget the pod before it stops listening (Kubernetes 1.30 or later).
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/sbiproxy, readOnly: true}
      volumes:
        - name: config
          configMap: {name: sbiproxy}
---
apiVersion: v1
kind: Service
metadata:
  name: sbiproxy
spec:
  selector: {app.kubernetes.io/name: sbiproxy}
  ports:
    - {name: sbi, port: 7777, targetPort: sbi, appProtocol: kubernetes.io/h2c}

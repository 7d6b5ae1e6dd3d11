# For the Dask Kubernetes operator. Push the image that deploy/Dockerfile builds and name it below,
# and make a ReadWriteMany claim called massdist-data. Then, from a pod with the same mount:
#   massdist run /data/survey.toml --set cluster.address=tcp://massdist-scheduler:8786
# The scheduler is reachable only inside the Kubernetes cluster.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: massdist
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: massdist
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: massdist-data}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: massdist
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            initialDelaySeconds: 5
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: massdist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}

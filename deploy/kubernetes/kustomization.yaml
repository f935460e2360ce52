# kubectl apply -k deploy/kubernetes
# docs/kubernetes.md says what it needs first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml, ray.yaml]
configurations: [ray-images.yaml]
images:
  - name: smclab
    newName: registry.example.org/smclab
    newTag: "0.1.0"

# Whoever may create Certificates, CertificateRequests or pods in this namespace, or read its Secrets, can mint any
# identity. An Issuer that keeps its key outside the cluster can replace all three objects, under the name handfast.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: self-signed
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: root-1
spec:
  secretName: root-1
  issuerRef: { group: cert-manager.io, kind: Issuer, name: self-signed }
  isCA: true
  commonName: Handfast mesh root 1
  usages: [cert sign, crl sign]
  duration: 87600h
  # A new key must be in the trust bundle before it signs anything, so cert-manager may not make one by itself.
  privateKey: { algorithm: ECDSA, size: 256, encoding: PKCS8, rotationPolicy: Never }
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: handfast
spec:
  ca: { secretName: root-1 }

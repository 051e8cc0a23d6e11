# A proxy in front of two SMSFs and an NEF that run elsewhere.
# docs/configuration.md describes every key.
listen: 127.0.0.1:7777
admin: 127.0.0.1:7780
plmn: {mcc: "001", mnc: "01"}
inspect: enforce # answer 400 to a malformed SMS or NIDD request

sets:
  - id: set1.smsfset.5gc.mnc001.mcc001
    nfType: SMSF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-000000000001
        apiRoot: http://127.0.0.1:8001
      - id: 5a7c1f0e-0000-4000-8000-000000000002
        apiRoot: http://127.0.0.1:8002

  - id: set1.nefset.5gc.mnc001.mcc001
    nfType: NEF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-000000000011
        apiRoot: http://127.0.0.1:8011
        maxInFlight: 256 # more than this wait in the proxy, in priority order

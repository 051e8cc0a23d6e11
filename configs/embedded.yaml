# One node that is the SMSF and the SMS Router of a core whose AMF, UDM and
# service centre run elsewhere. docs/configuration.md describes every key.
listen: 127.0.0.1:7777
admin: 127.0.0.1:7780
plmn: {mcc: "001", mnc: "01"}
store: ./sbiproxy-data

sets:
  - id: set1.smsfset.5gc.mnc001.mcc001
    nfType: SMSF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000001, embedded: true}

  - id: set1.sms-routerset.5gc.mnc001.mcc001
    nfType: SMS_ROUTER
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000002, embedded: true}

  - id: set1.amfset.5gc.mnc001.mcc001
    nfType: AMF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000021, apiRoot: "http://127.0.0.5:7777"}

  - id: set1.udmset.5gc.mnc001.mcc001
    nfType: UDM
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000022, apiRoot: "http://127.0.0.12:7777"}

  - id: set1.sms-iwmscset.5gc.mnc001.mcc001
    nfType: SMS_IWMSC
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000023, apiRoot: "http://127.0.0.30:7777"}

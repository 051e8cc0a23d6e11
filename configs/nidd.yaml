# An NEF and an SMF that carry non-IP data for one application. See docs/nidd.md.
store: ./sbiproxy-data
allowTargets: [127.0.0.0/8] # add the network of the application's notification URL

nef:
  listen: 127.0.0.1:7781
  applications:
    - id: metering
      token: replace-this-token # openssl rand -hex 16
      devices: ["extid-*@meters.example", "extgroupid-all@meters.example"]
      highestPriority: 10

sets:
  - id: set1.nefset.5gc.mnc001.mcc001
    nfType: NEF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-0000000000e1
        embedded: true
  - id: set1.smfset.5gc.mnc001.mcc001
    nfType: SMF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-0000000000f1
        embedded: true
  - id: set1.amfset.5gc.mnc001.mcc001
    nfType: AMF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-0000000000a1
        apiRoot: http://127.0.0.5:7777

# The first of three nodes that form one SMSF set and one SMS Router set, with
# their state in Redis. docs/cluster.md describes it.
#
# The other nodes' files differ in listen, in fqdn, and in which instance of each
# set is the embedded one. Add NEF and SMF sets in the same way.
listen: 10.0.0.11:7777
fqdn: node1.sms.example.net
plmn: {mcc: "001", mnc: "01"}

# Redis needs appendonly yes, appendfsync always and maxmemory-policy noeviction.
# Give its password in the file that SBIPROXY_REDIS_PASSWORD_FILE names.
store: redis://10.0.0.20:6379
redis: {lease: 5s, timeout: 1s}

sets:
  - id: set1.smsfset.5gc.mnc001.mcc001
    nfType: SMSF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000101, embedded: true}
      - {id: 5a7c1f0e-0000-4000-8000-000000000102, apiRoot: "http://10.0.0.12:7777"}
      - {id: 5a7c1f0e-0000-4000-8000-000000000103, apiRoot: "http://10.0.0.13:7777"}

  - id: set1.sms-routerset.5gc.mnc001.mcc001
    nfType: SMS_ROUTER
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000201, embedded: true}
      - {id: 5a7c1f0e-0000-4000-8000-000000000202, apiRoot: "http://10.0.0.12:7777"}
      - {id: 5a7c1f0e-0000-4000-8000-000000000203, apiRoot: "http://10.0.0.13:7777"}

  - id: set1.amfset.5gc.mnc001.mcc001
    nfType: AMF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000021, apiRoot: "http://10.0.0.5:7777"}

  - id: set1.udmset.5gc.mnc001.mcc001
    nfType: UDM
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000022, apiRoot: "http://10.0.0.6:7777"}

  - id: set1.sms-iwmscset.5gc.mnc001.mcc001
    nfType: SMS_IWMSC
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000023, apiRoot: "http://10.0.0.7:7777"}

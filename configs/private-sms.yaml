# SMS for a private network: this node is the SMSF and the service centre, and
# needs only the AMF. docs/service-centre.md is the guide.
embed: [SMSF, SMS_IWMSC]
listen: 127.0.0.1:7777
plmn: {mcc: "001", mnc: "01"}
store: ./sbiproxy-data

smsc:
  countryCode: 1

sets:
  - id: set1.amfset.5gc.mnc001.mcc001
    nfType: AMF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000021, apiRoot: "http://127.0.0.5:7777"}

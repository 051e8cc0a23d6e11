# The service centre of an IMS, in place of the Kamailio one of docker_open5gs.
# It needs no AMF, UDM or NRF. docs/ims.md is the guide.
embed: [IP_SM_GW, SMS_IWMSC]

ims:
  listen: 0.0.0.0:7090
  domain: ims.mnc001.mcc001.3gppnetwork.org
  # The S-CSCF. Only it, and this machine, may send us requests.
  nextHop: 172.22.0.20:6060

# Joins the OAI core of the docker-compose files in oai-cn5g-fed, from the Docker
# host. Its NFs have no setting for an SCP, so this node serves the consumers
# that you point at it, and finds their producers through the NRF. The core
# needs `http_version: 2`. See docs/cores.md.
compat: [oai]

# The host's address on the demo-oai bridge.
listen: 192.168.70.129:7777

# The address of the oai-nrf container, which `docker inspect oai-nrf` shows.
nrf:
  apiRoot: http://192.168.70.130:8080

# plmn_support_list in the core's config.
plmn: {mcc: "208", mnc: "95"}

# The bridge's network.
allowTargets: [192.168.70.128/26]

# Takes the place of the Open5GS SCP in the default single-machine layout.
# Stop open5gs-scpd, then:  sbiproxy -config configs/open5gs.yaml
# See docs/cores.md.
compat: [open5gs]

# scp.sbi.server in scp.yaml: the address that every NF already has for its SCP.
listen: 127.0.0.200:7777

# scp.sbi.client.nrf in scp.yaml.
nrf:
  apiRoot: http://127.0.0.10:7777

# nrf.serving in nrf.yaml.
plmn: {mcc: "999", mnc: "70"}

# NFs name each other by address in callbacks and in Location. List the networks
# that their SBI ports are on, such as that of the containers.
allowTargets: [127.0.0.0/8]
